// Runs in the page, after view.ts: the search, and the part that is chosen.

const MAX_MATCHES = 12
const COMFORTABLE_SCALE = 0.75

const all = <T extends Element = HTMLElement>(selector: string): T[] => [...document.querySelectorAll<T>(selector)]
const search = document.querySelector('input')!
const matches = document.querySelector('#matches')!
const boxes = new Map(all<SVGGElement>('.box').map((box) => [box.dataset.choose!, box]))
const isLarge = (): boolean => scaleToFit(whole) < COMFORTABLE_SCALE

/** With no part, nothing is chosen and nothing is dimmed. */
function choose(part: string | undefined): void {
  const near = new Set([part])
  for (const element of all('[data-parts]')) {
    const parts = element.dataset.parts!.split(' ')
    const isNear = part === undefined || parts.includes(part)
    element.classList.toggle('out', !isNear)
    if (isNear && element.matches('.arrow')) for (const end of parts) near.add(end)
  }
  for (const [other, box] of boxes) {
    box.classList.toggle('out', part !== undefined && !near.has(other))
    box.classList.toggle('chosen', other === part)
  }
  for (const section of all('section')) section.hidden = section.id !== `part-${part}`
  all('#hint')[0]!.hidden = part !== undefined
  all('#scope')[0]!.hidden = part === undefined
  all('aside')[0]!.scrollTop = 0
  const box = boxes.get(part ?? '')
  if (box !== undefined && (isLarge() || view.scale > scaleToFit(whole)))
    showAround(box, all('.box:not(.out, .chosen)'))
}

function showAll(): void {
  search.value = ''
  matches.replaceChildren()
  choose(undefined)
  showWhole()
}

/** Without case and accents. */
function folded(text: string): string {
  return text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase().trim()
}

/** A whole name comes before a name's start, and that before a piece of one. A topic comes last among equals. */
function sectionsMatching(wanted: string): { section: HTMLElement; names: string[] }[] {
  const tests = [
    (name: string) => name === wanted,
    (name: string) => name.startsWith(wanted),
    (name: string) => name.includes(wanted),
  ]
  const found = all('section').flatMap((section) => {
    const names: string[] = JSON.parse(section.dataset.names!)
    const fit = tests.findIndex((test) => names.map(folded).some(test))
    const rank = 4 * fit + 2 * Number(!tests[fit]?.(folded(names[0]!))) + Number(section.dataset.kind === 'topic')
    return fit < 0 ? [] : { section, names, rank }
  })
  return found.sort((a, b) => a.rank - b.rank)
}

search.addEventListener('input', () => {
  const wanted = folded(search.value)
  const found = wanted === '' ? [] : sectionsMatching(wanted)
  const buttons = found.slice(0, MAX_MATCHES).map(({ section, names }) => {
    const button = document.createElement('button')
    button.textContent = `${names[0]} (${section.dataset.kind})`
    button.dataset.choose = section.id.replace('part-', '')
    return button
  })
  matches.replaceChildren(...buttons)
  if (found.length > MAX_MATCHES) matches.append(`and ${found.length - MAX_MATCHES} more`)
  if (found.length === 0 && wanted !== '') matches.append(`Nothing on the map matches “${search.value.trim()}”.`)
  choose(buttons[0]?.dataset.choose)
})

function onChoice(event: Event): void {
  const target = event.target as Element
  const part = target.closest<HTMLElement>('[data-choose]')?.dataset.choose
  if (part === undefined && target.closest('svg') === null) return
  event.preventDefault()
  choose(part)
  // The button that had the focus is in the panel that has just been hidden.
  if (target.closest('aside')) all('section:not([hidden]) button')[0]?.focus({ preventScroll: true })
  if (target.closest('#findings')) all('#frame')[0]!.scrollIntoView()
}

addEventListener('click', onChoice)
svg.addEventListener('keydown', (event) => (event.key === 'Enter' || event.key === ' ') && onChoice(event))
addEventListener('keydown', ({ key }) => key === 'Escape' && showAll())
all('#all')[0]!.addEventListener('click', showAll)

if (isLarge()) choose(all('#findings [data-choose]')[0]?.dataset.choose)
