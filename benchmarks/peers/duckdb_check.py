"""The six site rules in DuckDB. Takes a JSON lines file; prints each violation as JSON."""

import importlib
import json
import sys

LOAD = """
create table updates as select * from read_json(?, format = 'newline_delimited', columns = {
    op: 'text', id: 'text', label: 'text', src: 'text', dst: 'text',
    attrs: 'struct(kind text, unit text, floor int, firmware text, serial text, value double,
                   low double, high double, number int)'})
"""
CHECK = """
with vertices as (select id, label, attrs.* from updates where op = 'vertex'),
edges as (select src, label, dst from updates where op = 'edge'),
linked as (
    select s.*, e.label as link, e.dst from vertices s join edges e on e.src = s.id
    where s.label = 'Sensor'),
models as (
    select s.id, s.value, s.unit, m.low, m.high, m.unit as model_unit
    from linked s join vertices m on m.id = s.dst where link = 'model' and m.label = 'Model'),
rooms as (
    select s.id, s.kind, s.value, s.floor, s.dst
    from linked s join vertices r on r.id = s.dst where link = 'in' and r.label = 'Room'),
gateways as materialized (
    select s.id, s.kind, s.firmware, s.serial, s.dst,
        s.serial[:length(s.serial) // 2] as head, s.serial[length(s.serial) // 2 + 1:] as tail
    from linked s join vertices g on g.id = s.dst where link = 'via' and g.label = 'Gateway')
select 'in_range', id from models where value not between low and high
union all select 'unit_of_model', id from models where unit <> model_unit
union all select 'floor_of_room', s.id
    from rooms s join edges e on e.src = s.dst and e.label = 'on' join vertices f on f.id = e.dst
    where f.label = 'Floor' and s.floor <> f.number
union all select 'neighbours_agree', x.id
    from rooms x join rooms y on x.dst = y.dst and x.kind = y.kind and x.id <> y.id
    group by x.id having 2 * count_if(abs(x.value - y.value) > 3) > count(*)
union all select 'firmware_of_gateway', id from (
    select id, count(*) over (partition by dst, firmware) as same,
        count(*) over (partition by dst) as total from gateways)
    where total - same > same - 1
union all select distinct 'same_device', unnest([x.id, y.id])
    from gateways x join gateways y on x.dst = y.dst and x.kind = y.kind and x.id < y.id
    -- One edit leaves one half as it was. Testing that first more than halves the time.
    where case when starts_with(y.serial, x.head) or ends_with(y.serial, x.tail)
        then levenshtein(x.serial, y.serial) <= 1 else false end
"""

database = importlib.import_module("duckdb").connect()  # only the peers' environment has it
database.execute("set enable_progress_bar = false")
database.execute(LOAD, [sys.argv[1]])
for rule, subject in database.execute(CHECK).fetchall():
    print(json.dumps({"rule": rule, "subject": subject}))
