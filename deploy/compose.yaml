# A whole cluster on one machine, solving a small example from its own bucket:
#   docker compose --file deploy/compose.yaml up --build
name: mpdist

x-mpdist: &mpdist
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  cap_drop: [ALL]
  environment:
    # Placeholders. They open only the store below, which has no published port.
    AWS_ACCESS_KEY_ID: &key example-key
    AWS_SECRET_ACCESS_KEY: &secret example-secret
    AWS_DEFAULT_REGION: us-east-1
    AWS_EC2_METADATA_DISABLED: "true"
    AWS_ENDPOINT_URL: http://store:7070

services:
  store:
    image: versity/versitygw:v1.8.0
    command: posix /data
    environment:
      ROOT_ACCESS_KEY_ID: *key
      ROOT_SECRET_ACCESS_KEY: *secret
    volumes: ["buckets:/data"]
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "7070"]
      interval: 2s
      retries: 30

  scheduler:
    <<: *mpdist
    command: >-
      dask scheduler --host tcp://scheduler:8786 --no-dashboard --dashboard-address 127.0.0.1:8787
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import socket; socket.create_connection(('scheduler', 8786)).close()
      interval: 5s
      retries: 24

  worker:
    <<: *mpdist
    command: >-
      dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit 2GB
      --no-dashboard --dashboard-address 127.0.0.1:0
    deploy:
      replicas: 2
    restart: on-failure
    depends_on:
      scheduler: {condition: service_healthy}

  example:
    <<: *mpdist
    command: python /opt/example.py s3://example
    depends_on:
      store: {condition: service_healthy}

  driver:
    <<: *mpdist
    command: >-
      mpdist solve s3://example/A.zarr s3://example/b.npy --delta 0.1
      --out s3://example/run --resume --scheduler tcp://scheduler:8786
    restart: on-failure:5  # After a lost cluster, it carries on from its checkpoint.
    stop_grace_period: 2m  # To write a last checkpoint.
    depends_on:
      example: {condition: service_completed_successfully}
      scheduler: {condition: service_healthy}
      worker: {condition: service_started}

networks:
  default:
    internal: true  # No route to or from other machines.

volumes:
  buckets:
