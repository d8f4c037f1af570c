// Shows frames in a layout: plots, texts, drawings and flags, each in the element marked for it.

import {zoomGroup} from "./axes.js"
import {markFaults} from "./controls.js"
import {marked} from "./dom.js"
import {spinorPainter} from "./painters/harmonics.js"
import {slotOf} from "./slot.js"
import {surfacePainter} from "./painters/surface.js"

// By the name in data-drawing. Each takes its canvas, and gives a function that takes a frame's
// arrays, or nothing when only the theme has changed.
const PAINTERS = {surface: surfacePainter, spinor: spinorPainter}

const PICTURE_LEAD = 100  // ms for which the other plots wait, when the picture answers a slider

function showText(root, place, html) {
  if (!place || place.html === html) return
  const blames = () => place.querySelector("[data-at-fault]")?.dataset.atFault, blamedBefore = blames()
  const active = place.getRootNode().activeElement
  const focused = active && place.contains(active) ? [...place.querySelectorAll("button")].indexOf(active) : -1
  place.innerHTML = place.html = html
  if (blames() !== blamedBefore) markFaults(root)
  if (focused >= 0) (place.querySelector(".primary, .item") ?? place.querySelectorAll("button")[focused])?.focus()
}

export function rendererOf(root, send) {
  const figures = new Map(), slots = new Map(), painters = new Map(), groups = new Map(), places = new Map()
  const layers = new Map()  // the frame of the playback, and that of each static view
  const primary = new Set([...root.querySelectorAll(".picture [data-slot]")].map((place) => place.dataset.slot))
  let page = {}, paused = false, embedding = 0, turns = 0, last = Promise.resolve(), secondaryPending = false

  function queue(work) {
    root.dataset.building = ++embedding > 0
    last = last.then(work).catch(reportError).then(() => { root.dataset.building = --embedding > 0 })
  }
  for (const place of root.querySelectorAll("[data-slot]")) {
    const owner = place.closest("[data-one-zoom]") ?? place.dataset.zoomWith ?? place.dataset.slot
    if (!groups.has(owner)) groups.set(owner, zoomGroup())
    slots.set(place.dataset.slot, slotOf(place, {figures, group: groups.get(owner), queue, send}))
  }
  for (const canvas of root.querySelectorAll("[data-drawing]")) {
    painters.set(canvas.dataset.drawing, PAINTERS[canvas.dataset.drawing](canvas))
  }

  function showTextsAndFlags() {
    const frames = [...layers.values()]
    const flags = Object.assign({}, ...frames.map((frame) => frame.flags), page.flags)
    const texts = Object.assign({}, ...frames.flatMap((frame) => [frame.texts, paused && frame.paused]), page.texts)
    if (flags.theme !== root.dataset.theme) for (const paint of painters.values()) paint()
    for (const [name, value] of Object.entries(flags)) {
      if (root.dataset[name] !== String(value)) root.dataset[name] = value
    }
    for (const [name, html] of Object.entries(texts)) {
      if (!places.get(name)?.isConnected) places.set(name, marked(root, "text", name))
      showText(root, places.get(name), html)
    }
  }

  function showSecondaryPlots(layer) {
    if (secondaryPending) return
    secondaryPending = true
    queue(async () => {
      await new Promise((done) => setTimeout(done, PICTURE_LEAD))
      secondaryPending = false
      for (const [name, plot] of Object.entries(layers.get(layer).plots)) if (!primary.has(name)) slots.get(name)?.show(plot)
    })
  }

  return {
    get busy() { return embedding > 0 },
    addFigure: (figure) => figures.set(figure.number, figure),
    text: (name) => layers.get("playback")?.texts[name],
    // With `reduced`, for a slow browser, the picture follows every frame, and the other plots and the texts take turns.
    // With `pictureFirst`, the other plots follow a moment later.
    show(layer, frame, reduced = false, pictureFirst = false) {
      layers.set(layer, frame)
      const secondary = reduced || pictureFirst ? Object.keys(frame.plots).filter((name) => frame.plots[name] && !primary.has(name)) : []
      const chosen = turns++ % (secondary.length + 2)
      if (!reduced || chosen === secondary.length) showTextsAndFlags()
      for (const [name, plot] of Object.entries(frame.plots)) {
        if (!secondary.includes(name) || (reduced && name === secondary[chosen])) slots.get(name)?.show(plot)
      }
      if (pictureFirst) showSecondaryPlots(layer)
      for (const [name, values] of Object.entries(frame.drawings)) painters.get(name)?.(values)
    },
    showPage(content) {
      const newTopic = page.flags && content.flags.topic !== page.flags.topic  // another lesson, step or exhibit
      page = content
      for (const section of root.querySelectorAll(".page")) section.hidden = section.dataset.section !== page.flags.section
      for (const [name, slot] of slots) slot.listen(page.pointer?.[name])
      showTextsAndFlags()
      markFaults(root)
      if (!newTopic) return
      for (const panel of root.querySelectorAll(".lab aside, .paper main")) panel.scrollTop = 0
      if (root.getBoundingClientRect().top < 0) root.scrollIntoView()
    },
    pause(value) {
      paused = value
      showTextsAndFlags()
    },
  }
}
