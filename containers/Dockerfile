# From the repository's root:  docker build -f containers/Dockerfile -t hpc-tomo .
FROM debian:12-slim
COPY pyproject.toml README.md LICENSE /opt/hpc_tomo/
COPY hpc_tomo /opt/hpc_tomo/hpc_tomo
COPY launch /opt/hpc_tomo/launch
COPY containers/install /opt/hpc_tomo/containers/install
# This also compiles the usual kernels, which serve wherever the processor is of the same kind.
RUN /opt/hpc_tomo/containers/install
WORKDIR /data
CMD ["hpc-tomo", "--help"]
