# From the top of the checkout: docker build -f containers/Dockerfile -t usct-mpi .
# Debian 13 brings Open MPI 5, and Debian 12 Open MPI 4.1.
# BASE may name a mirror or a local image (docs/containers.md).
ARG BASE=debian
ARG DEBIAN=13
FROM ${BASE}:${DEBIAN}-slim

COPY pyproject.toml README.md /opt/usct-mpi/
COPY usct_mpi /opt/usct-mpi/usct_mpi
COPY scripts /opt/usct-mpi/scripts
COPY containers/setup /opt/usct-mpi/containers/setup
RUN /opt/usct-mpi/containers/setup

ENV PATH=/opt/usct-mpi/.venv/bin:$PATH
ENV OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
# So that a user whom the image does not know has somewhere to keep caches.
ENV HOME=/tmp
WORKDIR /data
CMD ["usct", "--help"]
