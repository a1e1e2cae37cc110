FROM python:3.11.11-slim-bookworm

# The CPU build of torch is a fifth of the size. docker-compose.gpu.yml asks for the CUDA build.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
ENV PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1 MLFLOW_DISABLE_TELEMETRY=true \
    MESHSIFT_STATE_DIR=/data NUMBA_CACHE_DIR=/data/compiled MPLCONFIGDIR=/data/matplotlib

COPY constraints.txt /src/
RUN pip install --constraint /src/constraints.txt ${TORCH_INDEX:+--extra-index-url $TORCH_INDEX} torch
COPY pyproject.toml README.md /src/
COPY models /src/models
COPY conf /src/conf
COPY pipeline /src/pipeline
COPY jobs /src/jobs
RUN pip install --constraint /src/constraints.txt /src && rm -r /src \
    && useradd --uid 10001 --create-home meshsift && install -d -o meshsift /data

USER 10001
WORKDIR /data
VOLUME /data
CMD ["meshsift", "run"]
