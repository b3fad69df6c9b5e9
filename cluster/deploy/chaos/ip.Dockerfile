# The programs `ip` and `tc`, with which the chaos run cuts a link one way, or slows it. It needs no context.
ARG BASE=debian:12-slim
FROM ${BASE}
RUN apt-get -qq -o Acquire::Retries=3 update \
 && DEBIAN_FRONTEND=noninteractive apt-get -qq -o Acquire::Retries=3 install --no-install-recommends iproute2 \
 && apt-get clean && rm -rf /var/lib/apt/lists/*
