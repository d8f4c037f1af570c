// The controls that runtime/controls.py describes. Each builder returns its elements and a function that
// shows a new value. Labels and notes are our own HTML; everything else is set as text.

import {element} from "./dom.js"

const ICONS = {
  play: "M7 4l13 8-13 8z",
  pause: "M6 4h4v16H6zM14 4h4v16h-4z",
  step: "M5 4l11 8-11 8zM17 4h3v16h-3z",
  restart: "M12 4a8 8 0 1 1-7.7 10.2l2.5-.7A5.4 5.4 0 1 0 12 6.6V10L6 5.3 12 .8z",
  theme: "M12 2a10 10 0 1 0 0 20 10 10 0 0 0 0-20zm0 2v16a8 8 0 0 1 0-16z",
}

// `named` and `label` mark the places that showLabels fills.
function named(node, suffix = "") {
  node.dataset.named = suffix
  return node
}

const label = () => element("span", {className: "label"})

function showLabels(node, spec) {
  const words = JSON.stringify([spec.label, spec.unit, spec.title])
  if (node.words === words) return
  node.words = words
  node.title = spec.title ?? ""
  const plain = element("span", {innerHTML: spec.name ?? spec.label ?? ""}).textContent
  for (const part of node.querySelectorAll("[data-named]")) part.setAttribute("aria-label", plain + part.dataset.named)
  for (const part of node.querySelectorAll(".label")) part.innerHTML = spec.label
  for (const part of node.querySelectorAll(".unit")) part.textContent = spec.unit ?? ""
}

// One child for each [value, text], reusing those that are there.
function showOptions(parent, tag, options) {
  while (parent.children.length > options.length) parent.lastChild.remove()
  options.forEach(([value, text], i) => {
    const child = parent.children[i] ?? parent.appendChild(element(tag))
    if (child.value !== value || child.textContent !== text) Object.assign(child, {value, textContent: text})
  })
}

const isFocused = (node) => node.getRootNode().activeElement === node

// A box keeps what is being typed, a selection about to be typed over, and what was refused.
function typedBox(spec, send, suffix) {
  const box = named(element("input", {type: "text", placeholder: spec.placeholder ?? "", spellcheck: false}), suffix)
  let editing = false
  box.oninput = () => { editing = true }
  box.onblur = () => { editing = false }
  box.onchange = () => { editing = false; send(box.value) }
  return [box, (text, error) => {
    if (error || box.value === text || (editing && isFocused(box))) return
    const selected = isFocused(box) && box.selectionEnd - box.selectionStart === box.value.length
    box.value = text
    if (selected) box.select()
  }]
}

const BUILDERS = {
  slider(spec, send) {
    const place = (value) => spec.log ? Math.log10(value) : value
    const range = named(element("input", {type: "range"}))
    const [box, showText] = typedBox(spec, send, ", typed")
    range.oninput = () => {
      let value = spec.log ? Number((10 ** range.valueAsNumber).toPrecision(2)) : Number(range.valueAsNumber.toFixed(12))
      if (spec.key === "atoms") value = Math.round(value)
      // Rounding must not undo a key press: a value that did not change is not sent.
      if (spec.log && Number(box.value) === value) return
      box.value = value >= 1e6 ? value.toExponential().replace("+", "") : value
      send(value)
    }
    const unit = element("span", {className: "unit"})
    return [spec.bare ? [range] : [label(), range, box, unit], (now, error) => {
      Object.assign(range, {min: place(now.min), max: place(now.max), step: now.step})
      if (!(spec.log && isFocused(range) && Number(box.value) === now.value)) range.value = place(now.value)
      range.setAttribute("aria-valuetext", now.text)
      showText(now.text, error)
    }]
  },

  segments(spec, send) {
    const group = named(element("div", {className: "group", role: "group"}))
    group.onclick = ({target}) => { if (target !== group) send(target.value) }
    return [spec.bare ? [group] : [label(), group], (now) => {
      showOptions(group, "button", now.options)
      for (const button of group.children) button.setAttribute("aria-pressed", button.value === now.value)
    }]
  },

  select(spec, send) {
    const list = named(element("select", {onchange: () => send(list.value)}))
    return [spec.bare ? [list] : [label(), list], (now) => {
      showOptions(list, "option", now.options)
      if (list.value !== now.value) list.value = now.value
    }]
  },

  textbox(spec, send) {
    const [box, showText] = typedBox(spec, send, "")
    return [[label(), box], (now, error) => showText(now.value, error)]
  },

  toggle(_spec, send) {
    const box = element("input", {type: "checkbox", onchange: () => send(box.checked)})
    return [[element("label", {}, box, label())], (now) => { box.checked = now.value }]
  },

  button(spec, send) {
    const button = element("button", {onclick: () => send(spec.sends ?? "", true)})
    let face = null
    return [[button], (now) => {
      button.disabled = Boolean(now.disabled)
      button.classList.toggle("waiting", Boolean(now.waiting))
      if ("pressed" in now) button.setAttribute("aria-pressed", now.pressed)
      if (face === now.value) return  // replacing the content under a pointer would swallow its click
      face = now.value
      if (now.icon) {
        button.innerHTML = `<svg viewBox="0 0 24 24" aria-hidden="true"><path fill-rule="evenodd" d="${ICONS[now.icon]}"/></svg>`
        button.title = button.ariaLabel = now.value
      } else {
        button.replaceChildren(now.value, ...now.detail ? [" ", element("small", {textContent: now.detail})] : [])
      }
    }]
  },

  upload(spec, _send, upload) {
    const input = named(element("input", {type: "file", hidden: true}))
    input.onchange = async () => {
      if (input.files.length) await upload(spec, input.files[0])
      input.value = ""
    }
    return [[element("button", {innerHTML: spec.label, onclick: () => input.click()}), input], () => {}]
  },

  note() {
    const text = element("div")
    return [[text], (now) => { text.innerHTML = now.value }]
  },
}

// Controls are matched by key and updated in place, words and options too, so that a drag, a focus
// or a half-typed value survives any frame.
export function showForm(container, specs, {send, upload, errors, settled}) {
  container.controls ??= new Map()
  const known = container.controls
  const wanted = new Map(specs.map((spec) => [`${spec.type} ${spec.key} ${spec.sends}`, spec]))
  for (const [id, control] of known) {
    if (!wanted.has(id)) {
      control.node.remove()
      known.delete(id)
    }
  }
  let previous = null
  for (const [id, spec] of wanted) {
    const fresh = !known.has(id)
    if (fresh) {
      const [parts, show] = BUILDERS[spec.type](spec, (value, urgent) => send(spec.key, value, urgent), upload)
      const help = element("small", {className: "help"})
      const className = ["control", spec.type, spec.compact && "compact", spec.bare && "bare"].filter(Boolean).join(" ")
      const node = element("div", {className}, ...parts, help)
      Object.assign(node.dataset, {key: spec.key, parameter: spec.parameter ?? spec.key})
      previous ? previous.after(node) : container.prepend(node)
      known.set(id, {node, show, help})
    }
    const control = known.get(id), error = errors[spec.key]
    const state = JSON.stringify([spec, error, settled])
    if (fresh || (settled && state !== control.state)) {
      control.state = state
      showLabels(control.node, spec)
      control.show(spec, error)
      control.help.textContent = error ?? spec.help ?? ""
      control.help.role = error ? "alert" : null
      control.node.classList.toggle("refused", Boolean(error))
    }
    previous = control.node
  }
}

// Marks the controls of the parameters that the page's status line blames, such as trap and trap_x for trap.
export function markFaults(root) {
  for (const section of root.querySelectorAll(".page")) {
    const blamed = [...section.querySelectorAll("[data-at-fault]")].flatMap((line) => line.dataset.atFault.split(" "))
    for (const control of section.querySelectorAll(".control")) {
      const {parameter} = control.dataset
      const atFault = blamed.some((name) => parameter === name || parameter.startsWith(`${name}_`))
      control.classList.toggle("at-fault", atFault)
      control.querySelector("input[type=text]")?.setAttribute("aria-invalid", atFault || control.matches(".refused"))
    }
  }
}
