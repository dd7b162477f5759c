# Any image with Python 3.11 or newer and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
RUN (apt-get update -qq && apt-get install -qq -y --no-install-recommends binutils) > /dev/null || echo "The image keeps its symbols."
COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY stillheart /source/stillheart
COPY gadgets /source/gadgets
COPY configs /source/configs
ENV NUMBA_CACHE_DIR=/opt/stillheart/kernels
# Nothing keeps its tests, sample data or symbols, and only the modules that the next step imports get bytecode.
# `strip` damages some libraries that their wheel's builder has patched, so each must still load.
RUN python3 -m venv /opt/stillheart && cd /opt/stillheart \
 && bin/pip install --quiet --no-cache-dir --no-compile --constraint /source/constraints.txt "/source[cluster,gadgetron,siemens]" \
 && bin/pip uninstall --quiet --yes pip setuptools \
 && find lib -type d \( -name tests -o -name test_files -o -name sample_data -o -name __pycache__ \) -prune -exec rm -r {} + \
 && find lib -type f \( -name '*.pxd' -o -name '*.pyx' -o -name '*.c' -o -name '*.cpp' -o -name '*.h' -o -name '*.a' \) -delete \
 && find lib/*/site-packages/skimage/data -type f ! -name '*.py' ! -name '*.pyi' -delete \
 && rm -rf lib/*/site-packages/onnxruntime/backend lib/*/site-packages/onnxruntime/datasets lib/*/site-packages/onnxruntime/quantization \
      lib/*/site-packages/onnxruntime/tools lib/*/site-packages/onnxruntime/transformers lib/*/site-packages/onnxruntime/capi/libonnxruntime.so* \
 && find lib/*/site-packages/fontTools -name '*.so' -delete \
 && for file in $(find lib -type f -name '*.so' ! -path '*.libs/*'); do \
      (strip --strip-unneeded -o "$file~" "$file" && ldd "$file~" && mv "$file~" "$file") > /dev/null 2>&1 || rm -f "$file~"; \
    done
RUN cd /opt/stillheart && bin/python -m stillheart.container --compile \
 && mkdir -p kernels && find kernels -type d -exec chmod 1777 {} + && chmod -R a+rX kernels

# A console runs our chains alone: no cluster, and no gadgets that might want more of a library.
FROM build AS lean
RUN cd /opt/stillheart/lib/*/site-packages \
 && rm -rf dask* distributed* fsspec* gadgetron* highdicom* imageio* jpeg_ls networkx* pyfftw* tifffile* tornado* \
 && rm -rf PIL/_avif* pillow.libs/libavif* numpy/distutils pydicom/sr scipy/io sklearn/datasets sklearn/ensemble \
 && find pygments/lexers -name '*.py' ! -name __init__.py ! -name _mapping.py ! -name python.py -delete \
 && cd skimage && rm -rf filters graph morphology restoration segmentation transform

FROM ${BASE_IMAGE} AS runtime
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
COPY --from=lean /opt/stillheart /opt/stillheart
# Packagers check that an OpenRecon container runs as root. It has no network, and the scanner isolates it.
USER root

FROM runtime AS server
ENV STILLHEART_SERVE_FLAGS="--host 0.0.0.0 --http-port 9003 --no-http-reports"
COPY --from=build /opt/stillheart /opt/stillheart
VOLUME /state
EXPOSE 9003
HEALTHCHECK --start-period=120s CMD ["/opt/stillheart/bin/python", "-P", "-m", "stillheart.container", "--health"]
