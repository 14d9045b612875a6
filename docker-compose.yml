# PostGIS, an S3 server, the API and a worker. The secrets come from a .env file: see docs/deployment.md.
x-swath: &swath # No `image`: services that build the same tag at once can fail with "already exists".
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    SWATH_DATABASE_URL: postgres://swath:${POSTGRES_PASSWORD:?}@postgres/swath
    SWATH_CLIENT_ID: ${SWATH_CLIENT_ID:-admin}
    SWATH_CLIENT_SECRET: ${SWATH_CLIENT_SECRET:?}
    SWATH_SECRET_KEY: ${SWATH_SECRET_KEY:?}
    SWATH_PUBLIC_URL: ${SWATH_PUBLIC_URL:-http://127.0.0.1:8080}
    SWATH_S3_ENDPOINT: http://s3:7070
    SWATH_BUCKET: imagery=s3://imagery
    SWATH_STORAGE: s3://results
    AWS_ACCESS_KEY_ID: swath
    AWS_SECRET_ACCESS_KEY: ${S3_SECRET:?}
    AWS_EC2_METADATA_DISABLED: "true"
  depends_on:
    postgres:
      condition: service_healthy
    s3:
      condition: service_started

services:
  api:
    <<: *swath
    command: [serve, --no-worker]
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      test:
        [
          CMD,
          node,
          -e,
          "fetch('http://127.0.0.1:8080/readyz').then((reply) => process.exit(reply.ok ? 0 : 1))",
        ]
      interval: 10s

  worker:
    <<: *swath
    command: [worker]

  postgres:
    image: postgis/postgis:17-3.5
    restart: unless-stopped
    environment:
      POSTGRES_USER: swath
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, swath]
      interval: 2s
      retries: 30

  # It serves each folder in /buckets as a bucket.
  s3:
    image: versity/versitygw:latest
    restart: unless-stopped
    command: [posix, /buckets]
    environment:
      ROOT_ACCESS_KEY: swath
      ROOT_SECRET_KEY: ${S3_SECRET:?}
    ports: ["127.0.0.1:7070:7070"]
    volumes: ["imagery:/buckets/imagery", "results:/buckets/results"]

volumes:
  postgres:
  imagery:
  results:
