# From the repository's root: docker build -f deploy/Dockerfile -t voraswap:0.1.0 .

FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY engine engine
COPY protocol protocol
COPY agent agent
COPY testbed testbed
RUN python -m venv /opt/voraswap \
    && /opt/voraswap/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/voraswap /opt/voraswap
# A container's loopback is out of reach, so it is the published port that decides who sees the page.
ENV PATH=/opt/voraswap/bin:$PATH VORASWAP_HTTP=0.0.0.0:8640
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 8640
HEALTHCHECK --interval=10s --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8640, timeout=5); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["voraswap"]
CMD ["run", "/etc/voraswap/network.toml"]
