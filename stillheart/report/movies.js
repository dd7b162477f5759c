// Plays the first page's movies together. Each has a group of a picture and its contours for every phase.
{
  const [movies, slider, button, contours, moment] = ["movies", "phase", "beat", "contours", "moment"].map((id) => document.getElementById(id));
  const count = +slider.max + 1, names = { [movies.dataset.systole]: "end-systole", [movies.dataset.diastole]: "end-diastole" };
  let timer;
  function show(phase) {
    slider.value = (phase + count) % count;
    moment.value = names[slider.value] ?? "";
    for (const movie of movies.querySelectorAll("svg")) {
      movie.querySelectorAll("g").forEach((frame, n) => frame.classList.toggle("shown", n === +slider.value));
    }
  }
  function play(playing) {
    clearInterval(timer);
    timer = playing ? setInterval(() => show(+slider.value + 1), movies.dataset.frameMs) : undefined;
    button.textContent = playing ? "Pause" : "Play";
  }
  button.onclick = () => play(!timer);
  slider.oninput = () => { play(false); show(+slider.value); };
  contours.onchange = () => movies.classList.toggle("bare", !contours.checked);
  movies.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) { event.preventDefault(); play(false); show(+slider.value + step); }
  };
  show(+slider.value);
  play(count > 1);
}
