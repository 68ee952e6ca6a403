# Build from the top of the checkout: docker build -f deploy/Dockerfile -t fedglm .
ARG BASE=python:3.12-slim
FROM ${BASE} AS build
COPY pyproject.toml README.md LICENSE /source/
COPY common /source/common
COPY coordinator /source/coordinator
COPY site_agent /source/site_agent
ARG EXTRAS=console,metrics,sql
RUN python -m venv /opt/fedglm && /opt/fedglm/bin/pip install --no-cache-dir "/source[${EXTRAS}]"

FROM ${BASE}
COPY --from=build /opt/fedglm /opt/fedglm
COPY deploy/demo /srv/demo
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --no-create-home fedglm \
    && install -d -o 10001 -g 10001 -m 700 \
        /srv/fedglm /srv/state /srv/witness \
        /srv/out/north /srv/out/south /srv/out/west /srv/out/analyst /srv/out/hub
ENV PATH=/opt/fedglm/bin:$PATH FEDGLM_CACHE=/srv/state/cache
USER 10001:10001
WORKDIR /srv/fedglm
CMD ["fedglm-site", "serve", "--config", "site.toml"]
