# From the top of the repository: docker build -f deploy/Dockerfile -t availmon .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY monitor monitor
RUN python -m venv /opt/availmon && /opt/availmon/bin/pip install --no-cache-dir '.[snmp,holidays,notify]'

FROM python:3.11-slim-bookworm
RUN useradd --uid 9827 --user-group --no-create-home --shell /usr/sbin/nologin availmon \
    && install -d -o availmon -g availmon -m 750 /var/lib/availmon
COPY --from=build /opt/availmon /opt/availmon
ENV PATH=/opt/availmon/bin:$PATH
USER 9827:9827
WORKDIR /var/lib/availmon
VOLUME /var/lib/availmon
EXPOSE 9827
HEALTHCHECK --start-period=5m CMD ["python", "-c", \
    "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9827); c.request('GET', '/-/ready'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["availmon"]
CMD ["run", "--store", "/var/lib/availmon", "--listen", ":9827"]
