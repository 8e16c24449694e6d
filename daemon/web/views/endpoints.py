"""The page's own paths."""

from ..calls import Endpoint
from .devices import DeviceOptions, ListOptions, describe_device, list_devices
from .overview import MembersOptions, OverviewOptions, members, overview
from .plots import PlotOptions, plot
from .rules import list_rules
from .trials import TrialOptions, try_rule

PAGE_ENDPOINTS: dict[tuple[str, str], Endpoint] = {
    ("GET", "/api/page/overview"): Endpoint(overview, OverviewOptions),
    ("GET", "/api/page/members"): Endpoint(members, MembersOptions),
    ("GET", "/api/page/devices"): Endpoint(list_devices, ListOptions),
    ("GET", "/api/page/device"): Endpoint(describe_device, DeviceOptions),
    ("GET", "/api/page/plot"): Endpoint(plot, PlotOptions),
    ("GET", "/api/page/rules"): Endpoint(list_rules),
    ("POST", "/api/page/trial"): Endpoint(try_rule, TrialOptions),
}
