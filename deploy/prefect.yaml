# Monitoring on a Prefect work pool. The worker needs strainwatch installed, and the site's folders.
#
#   prefect work-pool create strainwatch --type process
#   STRAINWATCH_SITE=/srv/bridge/site.toml prefect --no-prompt deploy --all --prefect-file deploy/prefect.yaml
#   prefect worker start --pool strainwatch --install-policy never
#
# For a second site, copy the deployments under other names.
name: strainwatch

# The flows come from the installed package, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory: {directory: .}

deployments:
  - name: site
    entrypoint: strainwatch.flows.monitor.monitor
    parameters: {site: "{{ $STRAINWATCH_SITE }}"}
    schedules:
      - {cron: "*/10 * * * *", timezone: UTC}
    # A run takes all that is new, so one that comes due during another is dropped, not queued.
    concurrency_limit: {limit: 1, collision_strategy: CANCEL_NEW}
    work_pool: {name: strainwatch}

  # No schedule: start it from the UI, or with `prefect deployment run reprocess/history`.
  - name: history
    entrypoint: strainwatch.flows.monitor.reprocess
    parameters: {site: "{{ $STRAINWATCH_SITE }}"}
    work_pool: {name: strainwatch}
