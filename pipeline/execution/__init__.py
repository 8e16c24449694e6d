"""Runs plain rules in two stages.

stages                          both stages for all rules
catalogue, table, bundle_arrays stage 1: which tables there are, one table, and its bundle as arrays
buffers, spill_file             the tables' memory under a budget, and what does not fit
rule_evaluator, compiler        stage 2 for one rule, and the rule as arrays
filters                         rule out pairs within a bucket, by sketches or by sorting it
crowding                        decides when a rule that has a key takes up its index
bytecode, scoring               expressions as instructions, and their values for given vertices
tasks, batch_buffer             the rules that join two tables, and the memory for their batches
path_tasks                      a task whose tables a path joins
scheduler, task_order           plans the order of tasks, and follows it from step to step
dispatch, thread_pool, scratch  batches in pieces, on threads
accelerator, packed             the interface that a GPU back end implements, and a batch for it
"""
