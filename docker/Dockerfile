# From the repository's root:  docker build -f docker/Dockerfile -t mrs-streamer .

# Any image with apt whose python3 is 3.11 or later.
ARG BASE=debian:12-slim

FROM ${BASE} AS python
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends python3 \
    && apt-get clean && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --non-unique --user-group --home-dir /tmp mrs \
    && install -d -o mrs -g mrs /results
# docker/fire/start.sh repeats these, since a chroot has no environment.
ENV PATH=/opt/mrs-streamer/bin:$PATH \
    MRS_STREAMER_CACHE=/opt/mrs-streamer/bases \
    HOME=/tmp


FROM python AS build
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends python3-venv
COPY docker/requirements.lock /
# Hash-based bytecode stays valid when an export changes the files' dates.
RUN python3 -m venv /opt/mrs-streamer \
    && pip install --no-cache-dir --no-compile --no-deps --only-binary :all: -r /requirements.lock \
    && find /opt/mrs-streamer/lib -type d -name tests -prune -exec rm -r {} + \
    && python -m compileall -q --invalidation-mode unchecked-hash /opt/mrs-streamer/lib
COPY . /source
RUN pip install --no-cache-dir --no-compile --no-deps /source \
    && pip check \
    && pip uninstall -y pip setuptools \
    && cp /source/docker/healthcheck.py /opt/mrs-streamer/ \
    && python -m compileall -qf --invalidation-mode unchecked-hash \
        /opt/mrs-streamer/lib/*/site-packages/gadgets /opt/mrs-streamer/lib/*/site-packages/streamer \
    && mrs-streamer basis --common \
    && chmod -R a+rX /opt/mrs-streamer \
    && chown mrs /opt/mrs-streamer/bases


FROM python
WORKDIR /results
EXPOSE 9002
HEALTHCHECK --interval=30s --timeout=10s --start-period=10s \
    CMD ["python", "-IS", "/opt/mrs-streamer/healthcheck.py"]
ENTRYPOINT ["mrs-streamer"]
CMD ["serve", "--host", "0.0.0.0", "--output", "/results"]
# OpenRecon wants root.
ARG RUN_AS=1000:1000
USER ${RUN_AS}
COPY --from=build /opt/mrs-streamer /opt/mrs-streamer
