export interface DemoSpan {
  traceId: string
  spanId: string
  parentSpanId?: string
  service: string
  name: string
  start: number
  end: number
  attributes: Record<string, unknown>
}

const BAR_WIDTH = 24

/** Draws one trace from its root. */
export function waterfall(root: DemoSpan, spans: DemoSpan[]): string {
  const rows = rowsUnder(root, spans, 0)
  const start = Math.min(...rows.map(({ span }) => span.start))
  const length = Math.max(...rows.map(({ span }) => span.end)) - start || 1
  const lines = rows.map(({ span, depth }) => {
    const from = Math.min(BAR_WIDTH - 1, Math.floor(((span.start - start) / length) * BAR_WIDTH))
    const width = Math.max(1, Math.round(((span.end - span.start) / length) * BAR_WIDTH))
    const bar = (' '.repeat(from) + '█'.repeat(width)).padEnd(BAR_WIDTH).slice(0, BAR_WIDTH)
    const name = '  '.repeat(depth) + span.name
    const duration = `${(span.end - span.start).toFixed(1)} ms`.padStart(9)
    return `  ${span.service.padEnd(9)} ${name.padEnd(30)} |${bar}|${duration}${remark(span)}`
  })
  return [`trace ${root.traceId}`, ...lines].join('\n')
}

function rowsUnder(span: DemoSpan, spans: DemoSpan[], depth: number): { span: DemoSpan; depth: number }[] {
  const below = spans.filter((other) => other.parentSpanId === span.spanId)
  below.sort((a, b) => a.service.localeCompare(b.service))
  return [{ span, depth }, ...below.flatMap((child) => rowsUnder(child, spans, depth + 1))]
}

function remark({ attributes }: DemoSpan): string {
  const status = attributes['kafka_otel.context.status']
  const reasons = attributes['kafka_otel.context.reasons']
  if (status === undefined) return ''
  if (status === 'absent') return '  <- trace broke here: no trace header'
  return status === 'invalid' ? `  <- trace broke here: ${reasons}` : `  <- trace kept: ${reasons}`
}
