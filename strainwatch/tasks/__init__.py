"""The tasks of a run. Each is one step and at most one transaction, and holds no arithmetic.

They are plain functions, so that `--direct` can call them without Prefect; `flows.prefect_runner`
makes each a Prefect task. Each imports its work when it runs, which keeps an idle run quick.
"""
