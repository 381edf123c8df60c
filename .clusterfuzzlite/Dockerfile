# BASE is OSS-Fuzz's base-builder-rust image, named as ClusterFuzzLite's Rust guide names it.
ARG BASE=oss-fuzz-base/base-builder-rust
FROM ${BASE}
COPY . $SRC/pwconform
WORKDIR $SRC/pwconform
RUN printf '#!/bin/sh\nexec "$SRC/pwconform/.clusterfuzzlite/build.sh"\n' >"$SRC/build.sh"
