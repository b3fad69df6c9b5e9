# The context holds the program `minio` and the script `minio-server`. `cluster/compose up --bucket` builds it.
ARG BASE=debian:12-slim
FROM ${BASE}
COPY minio minio-server /usr/local/bin/
RUN install -d -o 7400 -g 7400 -m 700 /objects /keys/bucket
USER 7400:7400
CMD ["minio-server"]
