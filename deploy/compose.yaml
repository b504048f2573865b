# PostgreSQL, a Prefect server and a worker. It needs Compose 2.24. In this folder:
#
#   SITE_FOLDER=/srv/bridge POSTGRES_PASSWORD=... PREFECT_PASSWORD=... docker compose up -d --build
#
# SITE_FOLDER has a site.toml, or a folder with one for each site. For MQTT add `--profile mqtt`.
# The UI is then at http://127.0.0.1:4200, and asks for admin:PREFECT_PASSWORD.
# The site's folder must be writable by user 1000. To keep its catalog in PostgreSQL, write
# catalog = "postgresql://strainwatch@postgres/strainwatch" under [site] before its first run.
name: strainwatch

x-strainwatch: &strainwatch
  build: {context: .., dockerfile: deploy/Dockerfile}
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  postgres:
    image: postgres:17
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: strainwatch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    configs:
      - {source: databases, target: /docker-entrypoint-initdb.d/databases.sql}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, strainwatch]
      interval: 5s
      retries: 24

  prefect:
    <<: *strainwatch
    # Every interface of the container, which the host publishes on loopback only.
    command: [prefect, server, start, --host, 0.0.0.0]
    ports: ["127.0.0.1:4200:4200"]
    environment:
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: strainwatch
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?}
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?choose a password for Prefect}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_CORS_ALLOWED_ORIGINS: none
      PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED: events,flow_runs
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health').raise_for_status()"]
      interval: 10s
      retries: 18

  worker:
    <<: *strainwatch
    command:
      - sh
      - -ec
      - |
        prefect work-pool create strainwatch --type process --overwrite
        python -m strainwatch.flows.work_pool /site | while IFS= read -r site; do
          STRAINWATCH_SITE=$$site prefect --no-prompt deploy --all --prefect-file /opt/strainwatch/deploy/prefect.yaml </dev/null
        done
        exec prefect worker start --pool strainwatch --install-policy never --limit 4
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?}
      PGPASSWORD: ${POSTGRES_PASSWORD:?}
    # The secrets that the site files name. Compose expands a $ in a value that is not in single quotes.
    env_file: &secrets [{path: secrets.env, required: false}]
    volumes: &sites ["${SITE_FOLDER:?name the folder of site.toml}:/site"]
    depends_on:
      prefect: {condition: service_healthy}

  listen:
    <<: *strainwatch
    profiles: [mqtt]
    command: [strainwatch, listen, /site]
    env_file: *secrets
    volumes: *sites

configs:
  databases:
    content: CREATE DATABASE prefect;

volumes:
  postgres:
