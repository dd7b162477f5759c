// Three linked orthogonal views of 8-bit volumes laid out as (frame, down, back, left), each of up to two series.
(async () => {
  const byId = (id) => document.getElementById(id);
  const series = JSON.parse(byId("volumes").textContent);
  const views = [...document.querySelectorAll("#views figure")].map((figure, axis) => ({
    figure, axis, inPlane: [0, 1, 2].filter((other) => other !== axis),
    panels: [...figure.querySelectorAll(".panel")], slider: figure.querySelector("input"),
  }));
  let shown = [], timer;

  // Series differ in their phases, so one beside another goes by its own times in the beat.
  function nearestFrame(one) {
    if (one === shown[0]) return +byId("frame").value;
    const apart = one.times.map((time) => Math.abs(time - shown[0].times[byId("frame").value]));
    return apart.indexOf(Math.min(...apart));
  }

  function drawPlane(one, { axis, inPlane: [down, across], slider }, canvas) {
    const size = one.shape.slice(1), strides = [size[1] * size[2], size[2], 1];
    const width = +byId("width").value, black = byId("level").value - width / 2;
    const frame = nearestFrame(one);
    const start = frame * size[0] * strides[0] + slider.value * strides[axis];
    const picture = new ImageData(size[across], size[down]);
    for (let row = 0, out = 0; row < size[down]; row++) {
      for (let column = 0; column < size[across]; column++, out += 4) {
        const value = one.voxels[start + row * strides[down] + column * strides[across]];
        picture.data.fill((value - black) * 255 / width, out, out + 3);
        picture.data[out + 3] = 255;
      }
    }
    canvas.getContext("2d").putImageData(picture, 0, 0);
  }

  function draw() {
    const percent = (axis) => `${100 * (+views[axis].slider.value + 0.5) / shown[0].shape[axis + 1]}%`;
    for (const view of views) {
      shown.forEach((one, n) => {
        const [canvas, , horizontal, vertical] = view.panels[n].children;
        drawPlane(one, view, canvas);
        [horizontal.style.top, vertical.style.left] = view.inPlane.map(percent);
        horizontal.hidden = vertical.hidden = !byId("lines").checked || one.shape[view.axis + 1] === 1;
      });
    }
  }

  function play(playing) {
    clearInterval(timer);
    const advance = () => { byId("frame").value = (+byId("frame").value + 1) % shown[0].shape[0]; draw(); };
    timer = playing ? setInterval(advance, shown[0].frame_ms) : undefined;
    byId("play").textContent = playing ? "Pause" : "Play";
  }

  async function unpack(one) {
    const packed = new Blob([Uint8Array.from(atob(one.data), (letter) => letter.charCodeAt(0))]);
    const unpacked = new Response(packed.stream().pipeThrough(new DecompressionStream("gzip")));
    one.voxels = new Uint8Array(await unpacked.arrayBuffer());
  }

  async function show() {
    const next = [series[byId("series").selectedIndex], series[byId("beside").value]].filter(Boolean);
    await Promise.all(next.filter((one) => !one.voxels).map(unpack));
    const [frames, ...size] = next[0].shape, voxel_mm = next[0].voxel_mm;
    const keepsPlace = shown[0]?.grid === next[0].grid;
    shown = next;
    for (const { figure, axis, inPlane: [down, across], panels, slider } of views) {
      figure.hidden = size[down] === 1 || size[across] === 1;
      figure.firstElementChild.textContent = next[0].planes[axis];
      panels.forEach((panel, n) => {
        const [canvas, caption, , , ...edges] = panel.children;
        [...next[0].sides[across], ...next[0].sides[down]].forEach((side, place) => { edges[place].textContent = side; });
        [panel.hidden, caption.textContent] = [!shown[n], shown[n]?.name ?? ""];
        [canvas.width, canvas.height] = [size[across], size[down]];
        canvas.style.aspectRatio = (size[across] * voxel_mm[across]) / (size[down] * voxel_mm[down]);
      });
      slider.max = size[axis] - 1;
      slider.hidden = size[axis] === 1;
      if (!keepsPlace) slider.value = shown[0].start[axis];
    }
    byId("frame").max = frames - 1;
    byId("cine").hidden = frames === 1;
    play(frames > 1);
    draw();
    document.dispatchEvent(new Event("viewer-drawn"));
  }

  // Only a series on the same grid can stand beside another. A Preview does so at once.
  function choose() {
    const own = series[byId("series").selectedIndex], beside = byId("beside");
    beside.replaceChildren(new Option("nothing", ""));
    series.forEach((one, n) => {
      if (one !== own && one.grid === own.grid) beside.add(new Option(one.name, n, false, one.name.includes("Preview")));
    });
    beside.parentElement.hidden = beside.length === 1;
    return show();
  }

  function follow({ inPlane: [down, across], slider }, canvas) {
    let pressed, hasDragged;
    canvas.onwheel = (event) => { event.preventDefault(); slider.value = +slider.value + Math.sign(event.deltaY); draw(); };
    canvas.onkeydown = (event) => {
      const [input, step] = { ArrowUp: [slider, -1], ArrowDown: [slider, 1], ArrowLeft: [byId("frame"), -1], ArrowRight: [byId("frame"), 1] }[event.key] ?? [];
      if (!input) return;
      event.preventDefault();
      input.value = +input.value + step;
      input.oninput();
    };
    canvas.onpointerdown = ({ clientX, clientY }) => {
      [pressed, hasDragged] = [{ clientX, clientY, level: +byId("level").value, width: +byId("width").value }, false];
    };
    canvas.onpointermove = ({ buttons, clientX, clientY }) => {
      if (!buttons || !pressed) return;
      const [right, lower] = [clientX - pressed.clientX, clientY - pressed.clientY];
      hasDragged ||= Math.hypot(right, lower) > 4;
      if (hasDragged) [byId("width").value, byId("level").value] = [pressed.width + right, pressed.level + lower / 2];
      draw();
    };
    canvas.onclick = ({ clientX, clientY }) => {
      const box = canvas.getBoundingClientRect();
      if (!hasDragged) {
        views[down].slider.value = Math.floor((clientY - box.top) / box.height * canvas.height);
        views[across].slider.value = Math.floor((clientX - box.left) / box.width * canvas.width);
      }
      pressed = hasDragged = undefined;
      draw();
    };
  }

  for (const view of views) {
    view.slider.oninput = draw;
    view.panels.forEach((panel) => follow(view, panel.firstElementChild));
  }
  [byId("width").value, byId("level").value] = [series[0].white, series[0].white / 2];
  byId("level").oninput = byId("width").oninput = byId("lines").oninput = draw;
  byId("frame").oninput = () => { play(false); draw(); };
  byId("play").onclick = () => play(!timer);
  byId("series").onchange = choose;
  byId("beside").onchange = show;
  await choose();
  document.dispatchEvent(new Event("viewer-ready"));
})();
