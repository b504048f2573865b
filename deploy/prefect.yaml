# Monitoring on a Prefect work pool. The worker needs strainwatch installed, and the sites' folders.
#
#   prefect work-pool create strainwatch --type process
#   STRAINWATCH_SITE=/srv/bridge/site.toml prefect --no-prompt deploy --all --prefect-file deploy/prefect.yaml
#   prefect worker start --pool strainwatch --install-policy never --limit 4
#
# Repeat the second line for each site.
name: strainwatch

build:
  - strainwatch.flows.work_pool.name_deployments: {id: names, site: "{{ $STRAINWATCH_SITE }}"}

# The flows come from the installed package, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory: {directory: .}

deployments:
  # No concurrency limit: its slot would outlast a power cut. The flow skips a run that is one too many.
  - name: "{{ names.monitor }}"
    entrypoint: strainwatch.flows.monitor.monitor
    parameters: {site: "{{ $STRAINWATCH_SITE }}"}
    schedules:
      - {cron: "*/10 * * * *", timezone: UTC}
    work_pool: {name: strainwatch}

  # No schedule: start it from the UI, or with `prefect deployment run reprocess/history`.
  - name: "{{ names.reprocess }}"
    entrypoint: strainwatch.flows.monitor.reprocess
    parameters: {site: "{{ $STRAINWATCH_SITE }}"}
    work_pool: {name: strainwatch}
