# Any image with Python 3.11 or newer and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY stillheart /source/stillheart
COPY gadgets /source/gadgets
COPY configs /source/configs
ENV NUMBA_CACHE_DIR=/opt/stillheart/kernels
# Only the modules that the last step imports get bytecode, and nothing keeps its tests or sample data.
RUN python3 -m venv /opt/stillheart && cd /opt/stillheart \
 && bin/pip install --quiet --no-cache-dir --no-compile --constraint /source/constraints.txt "/source[cluster,gadgetron]" \
 && bin/pip uninstall --quiet --yes pip setuptools \
 && find lib -type d \( -name tests -o -name test_files -o -name sample_data -o -name __pycache__ \) -prune -exec rm -r {} + \
 && find lib -type f \( -name '*.pxd' -o -name '*.pyx' -o -name '*.c' -o -name '*.cpp' -o -name '*.h' -o -name '*.a' \) -delete \
 && find lib/*/site-packages/skimage/data -type f ! -name '*.py' ! -name '*.pyi' -delete \
 && bin/python -m stillheart.container --compile \
 && mkdir -p kernels && find kernels -type d -exec chmod 1777 {} + && chmod -R a+rX kernels

FROM ${BASE_IMAGE} AS runtime
COPY --from=build /opt/stillheart /opt/stillheart
RUN useradd --uid 10001 --create-home stillheart && install -d -o stillheart -m 700 /state
ENV PATH=/opt/stillheart/bin:/usr/local/bin:/usr/bin:/bin STILLHEART_STATE_DIR=/state NUMBA_CACHE_DIR=/opt/stillheart/kernels
USER 10001
WORKDIR /home/stillheart
EXPOSE 9002
ENTRYPOINT ["/opt/stillheart/bin/python", "-P", "-m", "stillheart.container"]
CMD ["serve"]

# `stillheart openrecon` builds this one, and adds the label.
FROM runtime AS openrecon
ENV STILLHEART_SERVE_FLAGS="--host 0.0.0.0 --no-reports --keep-gb 15 --set image_output.slices=true --set image_output.summary=true"

FROM runtime AS server
ENV STILLHEART_SERVE_FLAGS="--host 0.0.0.0 --http-port 9003"
VOLUME /state
EXPOSE 9003
HEALTHCHECK --start-period=120s CMD ["/opt/stillheart/bin/python", "-P", "-m", "stillheart.container", "--health"]
