ARG BASE=debian:bookworm-slim
FROM ${BASE}

# SUMO comes from its makers' wheels, which need these libraries.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates python3 python3-venv libgl1 libx11-6 libxext6 libxrender1 libatomic1 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /src/
COPY cosim /src/cosim
COPY scheduler /src/scheduler
COPY scenarios /src/scenarios
RUN python3 -m venv /opt/cosim \
    && /opt/cosim/bin/pip install --no-cache-dir /src \
    && rm -rf /src \
    && useradd --uid 1000 --create-home cosim \
    && install -d -m 1777 /data

# With --user there is no home folder, so Matplotlib and Numba keep their caches in /tmp.
ENV PATH=/opt/cosim/bin:/usr/local/bin:/usr/bin:/bin LANG=C.UTF-8 \
    MPLCONFIGDIR=/tmp/matplotlib NUMBA_CACHE_DIR=/tmp/numba
USER cosim
WORKDIR /data
CMD ["python", "-m", "cosim", "--scenario", "highway_2way"]
