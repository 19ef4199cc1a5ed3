// Where the boxes stand and how the arrows run. Graphviz routes each arrow around the boxes.

export interface Size {
  width: number
  height: number
}

export interface Layout extends Size {
  /** The top left corner of each box. */
  corners: Point[]
  /** For each arrow, the control points of its Bézier curves from start to end, and the tip of its head. */
  routes: { points: Point[]; tip: Point }[]
}

export type Point = [x: number, y: number]
type Arrow = [from: number, to: number]

interface Drawn {
  bb: string
  objects?: { pos: string }[]
  edges?: { id: string; pos: string }[]
}

const PIXELS_PER_INCH = 72
/** The limits on Graphviz's passes cost a little tidiness, and keep a thousand hops to a second or two. */
const GRAPH = { rankdir: 'LR', nodesep: 0.25, ranksep: 0.6, nslimit: 2, mclimit: 0.5 }

export async function layOut(boxes: Size[], arrows: Arrow[]): Promise<Layout> {
  const graphviz = await (await import('@viz-js/viz')).instance()
  const returns = returningArrows(boxes.length, arrows)
  const graph = {
    graphAttributes: GRAPH,
    nodeAttributes: { shape: 'box', fixedsize: true, label: '' },
    edgeAttributes: { arrowsize: 0.8 },
    nodes: boxes.map(({ width, height }, index) => ({
      name: String(index),
      attributes: { width: width / PIXELS_PER_INCH, height: height / PIXELS_PER_INCH },
    })),
    edges: arrows.map(([from, to], id) =>
      returns[id]
        ? { tail: String(to), head: String(from), attributes: { id, dir: 'back' } }
        : { tail: String(from), head: String(to), attributes: { id, dir: 'forward' } },
    ),
  }
  const { bb, objects = [], edges = [] }: Drawn = JSON.parse(graphviz.renderString(graph, { format: 'json0' }))
  const [, , width, height] = bb.split(',').map(Number) as [0, 0, number, number]
  // Graphviz's y runs upwards, and it marks an arrow's tip with a letter before the two numbers.
  const pointOf = (text: string): Point => [Number(text.split(',').at(-2)), height - Number(text.split(',').at(-1))]
  const corners = boxes.map((box, index): Point => {
    const [x, y] = pointOf(objects[index]!.pos)
    return [x - box.width / 2, y - box.height / 2]
  })
  const routes: Layout['routes'] = []
  for (const { id, pos } of edges) {
    const [tip, ...points] = pos.split(' ').map(pointOf)
    routes[Number(id)] = { tip: tip!, points: returns[Number(id)] ? points.reverse() : points }
  }
  return { width, height, corners, routes }
}

/**
 * Whether each arrow closes a loop, by leading to a box that is nearer to the sources. Graphviz would break loops depth
 * first, which strings a tangle out over hundreds of columns and takes a minute to route.
 */
function returningArrows(count: number, arrows: Arrow[]): boolean[] {
  const next = Array.from({ length: count }, (): number[] => [])
  for (const [from, to] of arrows) next[from]!.push(to)
  const reachedFrom = (start: number): Set<number> => {
    const reached = new Set([start])
    for (const box of reached) for (const other of next[box]!) reached.add(other)
    return reached
  }
  const fed = new Set(arrows.map(([, to]) => to))
  const order = new Map<number, number>()
  for (const start of [...next.keys()].sort((a, b) => Number(fed.has(a)) - Number(fed.has(b))))
    if (!order.has(start)) for (const box of reachedFrom(start)) if (!order.has(box)) order.set(box, order.size)
  return arrows.map(([from, to]) => order.get(to)! < order.get(from)! && reachedFrom(to).has(from))
}
