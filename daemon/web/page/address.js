// The address after # holds the view, its filters and the device, so that each can be linked to.

import {element} from "./dom.js";
import {plain} from "./words.js";

export const choices = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export const linkTo = (chosen) => `#${new URLSearchParams(Object.entries(chosen).filter(([, value]) => value))}`;

export const linkWith = (changes) => linkTo({...choices(), ...changes});

export const deviceLink = (vertex, name) =>
  element("a", {href: linkTo({vertex}), class: "device"}, plain(name ?? vertex));

export const placeLink = (place) => element("a", {href: linkTo({view: "devices", place})}, plain(place));

/** Asks for the view to be brought up to date now. */
export const redraw = () => dispatchEvent(new Event("redraw"));

/** Changes the address without a step in the browser's history. */
export function choose(changes) {
  history.replaceState(null, "", linkWith(changes));
  redraw();
}

/** Keeps a form's fields in the address. It returns a function that fills them from there. */
export function bind(form, also = {}) {
  form.addEventListener("input", ({target}) => choose({[target.name]: target.value, ...also}));
  form.addEventListener("submit", (event) => event.preventDefault());
  return () => {
    for (const field of form.elements) {
      const value = choices()[field.name] ?? "";
      if (field.value !== value) field.value = value;
    }
  };
}
