ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS python
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends python3 \
    && apt-get clean && rm -rf /var/lib/apt/lists/*

FROM python AS build
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv
COPY requirements.lock /src/
# docopt, which comes with pybids, is published as source only. So is pymef for ARM, where the lock
# file leaves it out; here it is compiled, with the signed char that its decoder takes for granted.
# Behind a proxy that re-signs HTTPS, pass its certificates: --secret id=ca,src=FILE
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && python3 -m venv /opt/venv \
    && sed -i -E 's/^(pymef==[^ ]+) ;.*/\1 \\/' /src/requirements.lock \
    && sources=docopt && if [ "$(uname -m)" != x86_64 ]; then sources=docopt,pymef; fi \
    && CFLAGS="-O2 -fsigned-char" /opt/venv/bin/pip install --no-cache-dir --no-compile --no-deps \
        --only-binary :all: --no-binary "$sources" --require-hashes -r /src/requirements.lock
COPY hatch_build.py pyproject.toml README.md LICENSE /src/
COPY bids_autoreject /src/bids_autoreject
# Bytecode is made now and trusted unchecked: the image is read-only, and converting it may change
# file times. -I makes every script ignore the PYTHONPATH and user packages that Singularity lets in.
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && /opt/venv/bin/pip install --no-cache-dir --no-compile --no-deps /src \
    && /opt/venv/bin/pip uninstall -y pip setuptools \
    && find /opt/venv/lib -type d -name tests -prune -exec rm -rf {} + \
    && /opt/venv/bin/python -m compileall -q -f -j 0 --invalidation-mode unchecked-hash /opt/venv/lib \
    && /opt/venv/bin/python -IBc "from bids_autoreject.reports.page import *; compressed_plotly(save=True)" \
    && find /opt/venv/bin -type f -exec sed -i '1s|^#!/opt/venv/bin/python.*|#!/opt/venv/bin/python -IB|' {} +

FROM python
ARG VERSION=0.4.0
LABEL org.opencontainers.image.title="bids_autoreject" \
      org.opencontainers.image.description="Clean the M/EEG trials of a BIDS dataset with autoreject" \
      org.opencontainers.image.version="${VERSION}" \
      org.opencontainers.image.licenses="BSD-3-Clause"
RUN python3 -m compileall -q -f --invalidation-mode unchecked-hash /usr/lib/python3.* \
    && mkdir /data /out
COPY --from=build /opt/venv /opt/venv
# MNE looks for its settings in the home folder; this gives it an empty one that is always there.
ENV PATH=/opt/venv/bin:/usr/local/bin:/usr/bin:/bin LANG=C.UTF-8 ORT_DISABLE_TELEMETRY=1 _MNE_FAKE_HOME_DIR=/opt/venv
ENTRYPOINT ["/opt/venv/bin/bids_autoreject"]
CMD ["--help"]
