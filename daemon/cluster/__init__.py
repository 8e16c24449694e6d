"""A Dask cluster. pipeline/sharing decides what each worker gets.

client    talks to the scheduler, and explains its failures
workers   hands out the shares of `check` and `clean`
tasks     what runs on a worker
"""
