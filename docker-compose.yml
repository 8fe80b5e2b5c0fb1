# Affix on Postgres and S3, behind an nginx that takes 5 MiB a request. See docs/guides/deployment.md.

x-secrets:
  - &postgres-password ${POSTGRES_PASSWORD:-affix}
  - &s3-key ${GARAGE_ACCESS_KEY:-GK000000000000000000000001}
  - &s3-secret ${GARAGE_SECRET_KEY:-0000000000000000000000000000000000000000000000000000000000000001}

services:
  nginx:
    image: nginx:1.30.4-alpine
    restart: unless-stopped
    ports:
      - 127.0.0.1:${PORT:-8080}:8080
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/conf.d/default.conf:ro,z
    depends_on:
      affix:
        condition: service_healthy

  affix:
    build: .
    restart: unless-stopped
    init: true
    stop_grace_period: 30s
    environment:
      # These three come from your shell or .env, when set.
      AFFIX_API_KEY:
      AFFIX_PUBLIC_URL:
      AFFIX_CORS_ORIGIN:
      AFFIX_BEHIND_PROXY: "true"
      AFFIX_DATABASE_URL: postgres://affix@postgres/affix
      PGPASSWORD: *postgres-password
      AFFIX_S3_BUCKET: affix
      AFFIX_S3_ENDPOINT: http://s3:3900
      AWS_REGION: garage
      AWS_ACCESS_KEY_ID: *s3-key
      AWS_SECRET_ACCESS_KEY: *s3-secret
    volumes:
      - config:/config:ro
    depends_on:
      key:
        condition: service_completed_successfully
      postgres:
        condition: service_healthy
      s3:
        condition: service_healthy

  # Makes a random API key at the first start, for all instances, and prints it. Yours takes its place.
  key:
    build: .
    entrypoint:
      - sh
      - -ec
      - |
        test -s .env || node -p "'AFFIX_API_KEY=' + crypto.randomBytes(24).toString('hex')" >.env
        if test -n "$$AFFIX_API_KEY"; then echo 'Using your AFFIX_API_KEY.'; else cat .env; fi
    environment:
      AFFIX_API_KEY:
    volumes:
      - config:/config

  postgres:
    image: postgres:17.11-bookworm
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: affix
      POSTGRES_PASSWORD: *postgres-password
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP: the server that sets up a new volume listens only on a socket, and then restarts.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, affix]
      interval: 5s
      start_period: 60s

  s3:
    image: dxflrs/garage:v2.4.1
    restart: unless-stopped
    command: [/garage, server, --single-node, --default-bucket]
    environment:
      GARAGE_DEFAULT_BUCKET: affix
      GARAGE_DEFAULT_ACCESS_KEY: *s3-key
      GARAGE_DEFAULT_SECRET_KEY: *s3-secret
    volumes:
      - ./deploy/garage.toml:/etc/garage.toml:ro,z
      - s3:/var/lib/garage
    healthcheck:
      test: [CMD, /garage, bucket, info, affix]
      interval: 5s
      start_period: 60s

volumes:
  config:
  postgres:
  s3:
