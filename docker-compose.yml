x-image: &image
  image: stillheart
  build:
    context: .
    args:
      BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}

services:
  server:
    <<: *image
    command: serve --http-host 0.0.0.0 --http-name server ${STILLHEART_ARGUMENTS:-}
    ports:
      # The protocol has no authentication: read docs/security.md before opening this to a network.
      - ${STILLHEART_ADDRESS:-127.0.0.1}:9002:9002
      # /health and /metrics alone, unless STILLHEART_ARGUMENTS has --http-reports.
      - 127.0.0.1:9003:9003
    volumes:
      - state:/state
    init: true
    restart: unless-stopped
    stop_grace_period: 15m

  # Replays $RECORDING from the folder $RECORDINGS, and leaves out.h5 beside it.
  client:
    <<: *image
    profiles: [replay]
    command: send -a server -f /data/${RECORDING:-scan.h5} -c ${CHAIN:-whole_heart} -o /data/out.h5
    user: ${CLIENT_USER:-1000:1000}
    volumes:
      - ${RECORDINGS:-.}:/data
    healthcheck:
      disable: true
    depends_on:
      server:
        condition: service_healthy

  scheduler:
    <<: *image
    profiles: [cluster]
    entrypoint: dask scheduler --no-dashboard
    healthcheck:
      disable: true

  worker:
    <<: *image
    profiles: [cluster]
    entrypoint: dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit 0 --no-nanny --no-dashboard
    volumes:
      - state:/state  # for the scans that overflow the server's memory
    restart: unless-stopped
    healthcheck:
      disable: true
    depends_on: [scheduler]
    deploy:
      replicas: 2

volumes:
  state:
