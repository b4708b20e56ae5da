// Make an element look like a newly drawn one, and keep the focus, the scroll and what is being typed.
"use strict";

const idOf = (node) => node.getAttribute?.("id") ?? null;
const isOurs = (node) => node.dataset?.keep !== undefined;
// The user or the script sets these, so the server's page does not know them.
const OWN_ATTRIBUTES = new Set(["open", "aria-invalid", "aria-errormessage"]);

function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.isEqualNode(fresh)) return;
  followControl(old, fresh);
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name) && !OWN_ATTRIBUTES.has(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value && !OWN_ATTRIBUTES.has(name)) old.setAttribute(name, value);
  }
  morphChildren(old, fresh);
}

// A control follows the server only when the server's value has changed, as after an undo.
function followControl(old, fresh) {
  if (old.matches("input, textarea") && old.defaultValue !== fresh.defaultValue) {
    const isBeingTyped = old === document.activeElement && old.type === "search";
    if (!isBeingTyped) old.value = fresh.defaultValue;
    if (old.type === "checkbox") old.checked = fresh.defaultChecked;
  }
  if (old.matches("input") && old.defaultChecked !== fresh.defaultChecked) old.checked = fresh.defaultChecked;
  if (old.matches("option") && old.defaultSelected !== fresh.defaultSelected) old.selected = fresh.defaultSelected;
}

// An element with an id is matched by it, and any other node by its turn among those of its kind.
function morphChildren(old, fresh) {
  const keyOf = (node) => `${node.nodeName} ${idOf(node) ?? ""}`;
  const unmatched = new Map();
  for (const node of old.childNodes) {
    if (isOurs(node)) continue;
    if (!unmatched.has(keyOf(node))) unmatched.set(keyOf(node), []);
    unmatched.get(keyOf(node)).push(node);
  }
  const pairs = [...fresh.childNodes].map((node) => [unmatched.get(keyOf(node))?.shift(), node]);
  for (const node of [...unmatched.values()].flat()) node.remove();

  // Text is moved around the elements, since moving an element would take its focus away.
  let previous = null;
  for (const [match, node] of pairs) {
    if (match) morph(match, node);
    const child = match ?? node;
    const isInOrder = match?.nodeType === Node.ELEMENT_NODE &&
      (!previous || previous.compareDocumentPosition(match) & Node.DOCUMENT_POSITION_FOLLOWING);
    const place = previous ? previous.nextSibling : old.firstChild;
    if (!isInOrder && child !== place) old.insertBefore(child, place);
    previous = child;
  }
}
