// The list of devices. The daemon searches, sorts and pages it.

import {bind, choices, choose, deviceLink, linkWith} from "./address.js";
import {$, button, element, offer, show} from "./dom.js";
import {badge, nothing} from "./rows.js";
import {ask} from "./server.js";
import {ago, count, plain, timeOf, valueOf, withUnit} from "./words.js";

const ROWS = 50;
const COLUMNS = {device: "Device", state: "State", reading: "Readings", place: "Place", seen: "Last seen"};

const fillFilters = bind($("device-filters"), {offset: ""});

export async function load() {
  const {search, state, kind, place, quantity, sort = "state", reverse, offset} = choices();
  const found = await ask("page/devices", {search, state, kind, place, quantity, sort, reverse, offset, limit: ROWS});
  return () => {
    const options = (first, names) => [["", first], ...names.map((name) => [name, plain(name)])];
    offer($("kind"), options("Any", found.kinds), kind);
    offer($("quantity"), options("Any", found.quantities), quantity);
    fillFilters();
    show(
      $("device-list"),
      element(
        "h2", {}, count(found.count, "device"), place && ` in ${plain(place)}`,
        place && element("a", {href: linkWith({place: "", offset: ""}), class: "aside"}, "Show all places"),
      ),
      found.count > 0 && element(
        "table", {},
        element("thead", {}, element("tr", {}, Object.keys(COLUMNS).map((each) => heading(each, each === sort, reverse)))),
        element("tbody", {}, found.devices.map(row)),
      ),
      !found.count && nothing(search || state || kind || place || quantity ? "No device matches." : "No device has been heard of yet."),
      found.count > ROWS && pager(found),
    );
  };
}

function heading(sort, isChosen, reverse) {
  const resort = () => choose({sort, reverse: isChosen && !reverse ? "true" : "", offset: ""});
  const order = isChosen && (Boolean(reverse) === (sort === "state") ? "ascending" : "descending");
  return element("th", {scope: "col", class: sort, "aria-sort": order}, button(COLUMNS[sort], resort));
}

/** A value that has a fix is struck through, and followed by what replaces it. */
export function valueWithFix({value, unit, fix}) {
  if (!fix) return element("b", {}, withUnit(value, unit));
  return [element("s", {}, valueOf(fix.old)), " → ", element("b", {class: "replaced"}, withUnit(fix.new, unit))];
}

function row({id, name, labels, state, readings, place, seen}) {
  const reading = (each) => element("span", {class: "reading"}, element("span", {class: "quiet"}, plain(each.attr, 40)), " ", valueWithFix(each));
  return element(
    "tr", {key: id},
    element("td", {class: "device"}, deviceLink(id, name), " ", element("small", {class: "quiet"}, plain([name && id, ...labels].filter(Boolean).join(" · ")))),
    element("td", {class: "state"}, badge(state)),
    element("td", {class: "reading"}, readings.map((each) => [reading(each), " "])),
    element("td", {class: "place"}, place && element("a", {href: linkWith({place, offset: ""})}, plain(place))),
    element("td", {class: "seen quiet", title: seen !== null && timeOf(seen, "medium")}, seen !== null && ago(seen)),
  );
}

function pager({offset, count: all, devices}) {
  const end = offset + devices.length, figure = (n) => n.toLocaleString("en");
  const turn = (label, to, isPossible) =>
    button(label, () => isPossible && choose({offset: to}), {"aria-disabled": !isPossible && "true"});
  return element(
    "nav", {class: "pager padded", "aria-label": "Pages"},
    turn("Previous", Math.max(offset - ROWS, 0), offset > 0),
    element("span", {class: "quiet"}, `${figure(offset + 1)} to ${figure(end)} of ${figure(all)}`),
    turn("Next", end, end < all),
  );
}
