# One image for the scheduler, the workers and the driver. From the top of a clone:
#   docker build --file deploy/Dockerfile --tag mpdist .
FROM python:3.11-slim AS build
ARG EXTRAS=s3
WORKDIR /src
COPY LICENSE README.md constraints.txt pyproject.toml ./
COPY mpdist mpdist
RUN python -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim
RUN useradd --create-home --uid 10001 mpdist
COPY --from=build /opt/venv /opt/venv
COPY deploy/example.py /opt/example.py
# The installation is read-only to this user, so compiled kernels are kept elsewhere.
ENV PATH=/opt/venv/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /home/mpdist
CMD ["mpdist", "--help"]
