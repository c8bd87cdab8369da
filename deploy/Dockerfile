# From the project's root: docker build -f deploy/Dockerfile -t streamfair:1.3.0 .
FROM python:3.12-slim AS build
COPY pyproject.toml README.md LICENSE /source/
COPY streamfair /source/streamfair
RUN python -m venv /opt/streamfair && /opt/streamfair/bin/pip install --no-cache-dir /source

FROM python:3.12-slim
COPY --from=build /opt/streamfair /opt/streamfair
RUN useradd --uid 10001 --home-dir /data --create-home streamfair
ENV PATH=/opt/streamfair/bin:$PATH
USER 10001
WORKDIR /data
EXPOSE 8420
ENTRYPOINT ["streamfair"]
CMD ["serve", "--http", "0.0.0.0:8420"]
