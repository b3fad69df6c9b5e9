# The context is the top of the clone. `cluster/compose up` builds both images.
ARG BASE=debian:12-slim

# The target `prometheus`. It comes first because the classic builder builds every stage before its target.
FROM ${BASE} AS prometheus
RUN apt-get -qq -o Acquire::Retries=3 update \
 && DEBIAN_FRONTEND=noninteractive apt-get -qq -o Acquire::Retries=3 install --no-install-recommends prometheus \
 && apt-get clean && rm -rf /var/lib/apt/lists/* \
 && install -d -o 7490 -g 7490 /prometheus
COPY cluster/deploy/prometheus.yml cluster/deploy/alerts.yml /etc/prometheus/
RUN chmod 644 /etc/prometheus/*.yml
USER 7490:7490
CMD ["prometheus", "--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus", \
     "--storage.tsdb.retention.size=1GB"]

# Makes /regrow.deb: from the source, or from the ready package in the context that DEB names.
FROM ${BASE} AS package
ARG DEB=
WORKDIR /source
COPY scripts/install-packages scripts/
RUN [ -n "$DEB" ] || scripts/install-packages --no-tests
COPY . .
RUN if [ -n "$DEB" ]; then cp "$DEB" /regrow.deb; else \
      cmake --preset release -D BUILD_TESTING=OFF && CCACHE_DISABLE=1 scripts/build deb \
      && mv build/regrow_*.deb /regrow.deb && rm -rf build; \
    fi
# This stage has no tag, so the label lets a test remove its own.
ARG IMAGE=regrow
LABEL regrow.stage-of=$IMAGE

FROM ${BASE} AS regrow
COPY --from=package /regrow.deb /tmp/
# The user's id is fixed, because volumes outlive images. A new volume takes the owner of its folder here. The
# folders are empty, because containers that are created at once would race to copy what they hold.
RUN useradd --uid 7400 --user-group --home-dir /var/lib/regrow --no-create-home --shell /usr/sbin/nologin regrow \
 && apt-get -qq -o Acquire::Retries=3 update \
 && DEBIAN_FRONTEND=noninteractive apt-get -qq -o Acquire::Retries=3 install --no-install-recommends /tmp/regrow.deb \
 && apt-get clean && rm -rf /var/lib/apt/lists/* /tmp/regrow.deb \
 && rmdir /etc/regrow/keys && chown regrow: /etc/regrow \
 && install -d -o regrow -g regrow -m 700 /keys/node /keys/standby /keys/archiver /keys/backup /keys/admin \
      /keys/store /keys/bucket \
 && cd /var/lib/regrow && install -d -o regrow -g regrow -m 700 data spare log archive backup work
COPY cluster/deploy/first-start cluster/deploy/node-server cluster/deploy/tpcc-client /usr/local/bin/
RUN chmod 755 /usr/local/bin/*
USER 7400:7400
ENV REGROW_CLUSTER=/etc/regrow
CMD ["regrow", "--help"]
