// Runs in the page: which piece of the picture is shown, and how large.

const svg = document.querySelector('svg')!
const whole = DOMRect.fromRect(svg.viewBox.baseVal)
/** Below this, the labels cannot be read. */
const READABLE_SCALE = 0.6
/** A picture that is no taller gets the page's whole width, with the panel under it. */
const FLAT_HEIGHT = 320
const MAX_SCALE = 3
const MARGIN = 16
/** A pointer that has moved further than this drags, and does not click. */
const DRAG_PIXELS = 5

/** The picture's point in the middle of the frame, and the screen's pixels for each of the picture's. */
const view = { x: 0, y: 0, scale: 1 }
const pointers = new Map<number, PointerEvent>()
let dragged = 0

function showView(x: number, y: number, scale: number): void {
  const within = (value: number, most: number): number => Math.max(0, Math.min(most, value))
  Object.assign(view, { x: within(x, whole.width), y: within(y, whole.height), scale })
  const [width, height] = [svg.clientWidth / scale, svg.clientHeight / scale]
  svg.setAttribute('viewBox', `${view.x - width / 2} ${view.y - height / 2} ${width} ${height}`)
}

function scaleToFit({ width, height }: DOMRect): number {
  return Math.min(1, (svg.clientWidth - 2 * MARGIN) / width, (svg.clientHeight - 2 * MARGIN) / height)
}

function showWhole(): void {
  showView(whole.width / 2, whole.height / 2, scaleToFit(whole))
}

function areaOf(boxes: SVGGElement[]): DOMRect {
  const areas = boxes.map((box) => {
    const [{ e: x, f: y }, { width, height }] = [box.transform.baseVal[0]!.matrix, box.getBBox()]
    return new DOMRect(x, y, width, height)
  })
  const least = (side: 'x' | 'y'): number => Math.min(...areas.map((area) => area[side]))
  const most = (side: 'right' | 'bottom'): number => Math.max(...areas.map((area) => area[side]))
  return new DOMRect(least('x'), least('y'), most('right') - least('x'), most('bottom') - least('y'))
}

/** Shows a box, with as many of its neighbours as leave the labels readable, the nearest first. */
function showAround(box: SVGGElement, neighbours: SVGGElement[]): void {
  let shown = [box]
  const fitOf = (other: SVGGElement): number => scaleToFit(areaOf([...shown, other]))
  for (const other of neighbours.sort((a, b) => fitOf(b) - fitOf(a)))
    if (fitOf(other) >= READABLE_SCALE) shown = [...shown, other]
  const area = areaOf(shown)
  showView(area.x + area.width / 2, area.y + area.height / 2, scaleToFit(area))
}

/** Keeps the point under `around` where it is. */
function zoom(factor: number, around?: { x: number; y: number }): void {
  const { x, y } = around ? new DOMPoint(around.x, around.y).matrixTransform(svg.getScreenCTM()!.inverse()) : view
  const scale = Math.max(scaleToFit(whole), Math.min(MAX_SCALE, view.scale * factor))
  showView(x + ((view.x - x) * view.scale) / scale, y + ((view.y - y) * view.scale) / scale, scale)
}

svg.addEventListener('pointerdown', (event) => {
  if (event.button !== 0) return
  if (pointers.size === 0) dragged = 0
  pointers.set(event.pointerId, event)
})
addEventListener('pointermove', (event) => {
  const before = pointers.get(event.pointerId)
  if (before === undefined) return
  const other = [...pointers.values()].find((pointer) => pointer !== before)
  const distance = (a: PointerEvent, b: PointerEvent): number => Math.hypot(a.x - b.x, a.y - b.y)
  pointers.set(event.pointerId, event)
  dragged += distance(event, before)
  if (other !== undefined) return zoom(distance(event, other) / distance(before, other) || 1, other)
  showView(view.x - (event.x - before.x) / view.scale, view.y - (event.y - before.y) / view.scale, view.scale)
})
for (const name of ['pointerup', 'pointercancel'] as const)
  addEventListener(name, ({ pointerId }) => pointers.delete(pointerId))
svg.addEventListener('click', (event) => dragged > DRAG_PIXELS && event.stopPropagation())
// A wheel alone scrolls the page. A pinch on a trackpad arrives as a wheel with Ctrl.
svg.addEventListener('wheel', (event) => {
  if (!event.ctrlKey && !event.metaKey) return
  event.preventDefault()
  zoom(Math.exp(-Math.max(-30, Math.min(30, event.deltaY)) / 100), event)
})
svg.addEventListener('focusin', ({ target }) => {
  const box = target as SVGGElement
  if (box.matches('.box:focus-visible')) showAround(box, [])
})
document.querySelector('#in')!.addEventListener('click', () => zoom(1.5))
document.querySelector('#out')!.addEventListener('click', () => zoom(1 / 1.5))
addEventListener('resize', () => showView(view.x, view.y, view.scale))

const main = document.querySelector('main')!
main.classList.toggle('flat', whole.height <= FLAT_HEIGHT)
main.style.setProperty('--height', `${whole.height}px`)
showWhole()
