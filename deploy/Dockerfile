FROM python:3.11-slim
COPY . /src
RUN pip install --no-cache-dir /src && rm -r /src \
    && useradd --create-home fadeloop && install -d -o fadeloop /data/keys /data/runs
COPY deploy/containers.toml /data/
USER fadeloop
WORKDIR /data
ENTRYPOINT ["fadeloop"]
