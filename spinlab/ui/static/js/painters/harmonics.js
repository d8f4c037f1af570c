// A spinor as the shape |Σ φ_m Y_Fm|², coloured by the phase of the sum: that of the cloud's centre,
// or of the place under the pointer. plots/spin_and_phase.py draws the same for a notebook.

import {paintAxes, paintFaces, turntable} from "./turntable.js"

// The factor of e^(imφ) in Y_Fm for m = F … −F, up to one constant, by the count of components.
const POLAR_PARTS = {
  3: (sin, cos) => [-sin / Math.SQRT2, cos, sin / Math.SQRT2],
  5: (sin, cos) => [sin * sin, -2 * sin * cos, (3 * cos * cos - 1) * Math.sqrt(2 / 3), 2 * sin * cos, sin * sin],
}
// In ms. A changing shape is drawn roughly and at most this often, to leave the time to the cloud,
// and finely once it has rested. In real time its motion is itself to be seen.
const SHAPE_GAP = 160, SHAPE_GAP_IN_REAL_TIME = 55, SHAPE_REST = 300

// The wheel of plots/spin_and_phase.py.
function hueOf(angle) {
  return [0, 8, 4].map((offset) => {
    const k = (offset + 12 + angle * 6 / Math.PI) % 12
    return 255 * (0.56 - 0.72 * 0.44 * Math.max(-1, Math.min(k - 3, 9 - k, 1)))
  })
}

// `spinor` holds the real and the imaginary part of each component in turn.
function meshOf(spinor, rows) {
  const count = spinor.length / 2, columns = 2 * rows, vertices = [], colors = [], faces = []
  let largest = 0
  for (let i = 0; i <= rows; i++) {
    const sin = Math.sin(Math.PI * i / rows), cos = Math.cos(Math.PI * i / rows), parts = POLAR_PARTS[count](sin, cos)
    for (let j = 0; j < columns; j++) {
      const azimuth = Math.PI * j / rows
      let re = 0, im = 0
      parts.forEach((part, k) => {
        const turn = ((count - 1) / 2 - k) * azimuth, c = part * Math.cos(turn), s = part * Math.sin(turn)
        re += spinor[2 * k] * c - spinor[2 * k + 1] * s
        im += spinor[2 * k] * s + spinor[2 * k + 1] * c
      })
      const radius = re * re + im * im, here = i * columns + j, next = i * columns + (j + 1) % columns
      largest = Math.max(largest, radius)
      vertices.push([radius * sin * Math.cos(azimuth), radius * sin * Math.sin(azimuth), radius * cos])
      colors.push(hueOf(Math.atan2(im, re)))
      if (i < rows) faces.push(here, here + columns, next + columns, next)
    }
  }
  return {vertices, colors, faces, largest}
}

function spinorAt({field, ends, count, centre}, place) {
  if (!place || !count) return null
  const cells = ends.map(([low, high], axis) => Math.round((place[axis] - low) / (high - low) * (count - 1)))
  if (!cells.every((cell) => cell >= 0 && cell < count)) return null
  const first = centre.length * cells.reduce((index, cell) => index * count + cell)
  const spinor = Array.from(field.subarray(first, first + centre.length), (byte) => byte - 128)
  return spinor.some(Boolean) ? spinor : null
}

export function spinorPainter(canvas) {
  let data = null, place = null, fine = true, timer = null, drawn = 0
  const repaint = turntable(canvas, (view) => {
    if (!data) return
    const pointed = spinorAt(data, place), mesh = meshOf(pointed ?? data.centre, fine ? 44 : 20)
    const reach = 0.5 * Math.min(view.width, view.height) - 16
    canvas.closest(".card").dataset.pointed = Boolean(pointed)
    view.pen.globalAlpha = 0.6
    paintAxes(view, [view.width / 2, view.height / 2], reach + 2)
    view.pen.globalAlpha = 1
    paintFaces(view, mesh.vertices.map((vertex) => view.turned(...vertex)), mesh.faces, (i) => mesh.colors[i], 0.92 * reach / mesh.largest)
  })

  function refresh() {
    const gap = canvas.closest(".app").dataset.motion === "running" ? SHAPE_GAP_IN_REAL_TIME : SHAPE_GAP
    if (performance.now() - drawn > gap) {
      [fine, drawn] = [false, performance.now()]
      repaint()
    }
    clearTimeout(timer)
    timer = setTimeout(() => {
      fine = true
      repaint()
    }, SHAPE_REST)
  }

  canvas.closest(".plot-area").querySelector(".picture").addEventListener("point", ({detail}) => {
    place = detail
    refresh()
  })
  return (values) => {
    data = values ?? data
    refresh()
  }
}
