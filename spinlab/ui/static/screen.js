// Fills the template from the Screen's parameters, and sends the visitor's input back.

const UPLOAD_PIECE = 3_000_000

export function render({model, el, view}) {
  const holder = element("div", {innerHTML: model.template})
  const root = holder.firstElementChild
  const find = (kind, name) => root.querySelector(`[data-${kind}="${name}"]`)
  const children = model.get_child("slots")
  model.slot_names.forEach((name, i) => find("slot", name).append(children[i]))

  // One input is under way at a time. A drag replaces the value that waits, so the server is
  // never behind by more than one.
  let sent = JSON.parse(model.forms).seen, seen = sent, errors = {}, waiting = [], retry = null
  function flush() {
    clearTimeout(retry)
    if (waiting.length) {
      model.send_msg({type: "set", seq: ++sent, ...waiting.shift()})
      retry = setTimeout(flush, 3000)
    }
  }
  function send(key, value, distinct = false) {
    if (!distinct && waiting.at(-1)?.key === key) waiting.pop()
    waiting.push({key, value: String(value)})
    if (seen >= sent) flush()
  }

  async function upload(spec, file) {
    const size = file.size > spec.limit ? 0 : file.size  // too large: the server needs only its size
    for (let offset = 0; offset === 0 || offset < size; offset += UPLOAD_PIECE) {
      const reader = new FileReader()
      reader.readAsDataURL(file.slice(offset, Math.min(size, offset + UPLOAD_PIECE)))
      await new Promise((done) => { reader.onloadend = done })
      const data = reader.result.split(",")[1] ?? ""
      model.send_msg({type: "upload", key: spec.key, name: file.name, size: file.size, offset, data})
    }
  }

  function showForms(forms) {
    const settled = seen >= sent && !waiting.length && `input ${seen}`
    for (const [name, specs] of Object.entries(forms)) showForm(find("form", name), specs, {send, upload, errors, settled})
  }

  // Each page of the app is one entry in the browser's history, so that Back stays in the app.
  let addressTimer = null, address = null, page = null
  const pageOf = (query) => new URLSearchParams(query).get("page") ?? "lab"
  function writeAddress() {
    if (address === null) return
    const turned = page !== null && page !== pageOf(address)
    history[turned ? "pushState" : "replaceState"](null, "", `?${address}`)
    page = pageOf(address)
  }
  if (JSON.parse(model.forms).query !== null) addEventListener("popstate", () => {
    clearTimeout(addressTimer)
    send("page", page = pageOf(location.search))
  })
  function onForms() {
    const state = JSON.parse(model.forms)
    ;({seen, errors} = state)
    sent = Math.max(sent, seen)
    showForms(state.forms)
    if (seen >= sent) flush()
    if (state.query !== address) {  // browsers limit how often the address may change
      address = state.query
      clearTimeout(addressTimer)
      addressTimer = setTimeout(writeAddress, 100)
    }
  }

  const showSurface = surfaceViewer(root.querySelector("canvas"))
  function onFrame() {
    const {forms, texts, flags, ticket} = JSON.parse(model.frame)
    if (flags.theme !== root.dataset.theme) showSurface()
    for (const [name, value] of Object.entries({veiled: false, ...flags})) {
      if (root.dataset[name] !== String(value)) root.dataset[name] = value
    }
    for (const [name, html] of Object.entries(texts)) {
      const place = find("text", name)
      if (place.html !== html) {
        const focused = [...place.querySelectorAll("button")].indexOf(place.getRootNode().activeElement)
        place.innerHTML = place.html = html
        if (focused >= 0) (place.querySelector(".primary, .item") ?? place.querySelectorAll("button")[focused])?.focus()
      }
    }
    showForms(forms)
    // Sent as painting begins, so that the server prepares the next frame meanwhile.
    requestAnimationFrame(() => model.send_msg({type: "drawn", ticket}))
  }

  root.addEventListener("click", async ({target}) => {
    const action = target.closest("[data-act]"), copy = target.closest("[data-copy]"), menu = root.querySelector(".menu")
    if (action) send(action.dataset.act, action.dataset.value ?? "", true)
    if (menu && !target.closest("summary")) menu.open = false
    if (copy) {
      writeAddress()
      try {
        await navigator.clipboard.writeText(location.href)
        copy.textContent = "Copied"
        setTimeout(() => { copy.textContent = "Copy link" }, 1500)
      } catch {  // there is no clipboard on a plain http page
        prompt("Copy this link:", location.href)
      }
    }
  })
  root.querySelector(".menu")?.addEventListener("keydown", ({key, currentTarget: menu}) => {
    if (key !== "Escape") return
    menu.open = false
    menu.querySelector("summary").focus()
  })
  // A notebook would take these keys for its own shortcuts.
  root.addEventListener("keydown", (event) => event.stopPropagation())
  el.getRootNode().host?.setAttribute("data-lm-suppress-shortcuts", "true")

  model.on("msg:custom", (json) => {
    const {name, data} = JSON.parse(json)
    const text = atob(data), bytes = new Uint8Array(text.length)
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i)
    const href = URL.createObjectURL(new Blob([bytes]))
    element("a", {href, download: name}).click()
    setTimeout(() => URL.revokeObjectURL(href), 60_000)
  })
  // Without the server the controls would move and the old answer would stay, looking current.
  view.model.document.on_event("connection_lost", () => { root.dataset.offline = true })
  view.model.document.on_event("client_reconnected", () => location.reload())
  root.querySelector("[data-reload]")?.addEventListener("click", () => location.reload())
  model.on("forms", onForms)
  model.on("frame", onFrame)
  model.on("surface", () => showSurface(model.surface))
  onForms()
  onFrame()
  showSurface(model.surface)
  // A notebook's line to its kernel may not be open yet, so greet until there is an answer.
  const dark = root.dataset.served === "true" && matchMedia("(prefers-color-scheme: dark)").matches
  const opening = model.frame
  function greet(tries) {
    if (model.frame !== opening || !tries) return
    model.send_msg({type: "hello", dark})
    setTimeout(greet, 2000, tries - 1)
  }
  greet(30)
  return root
}
