import { escapeControls } from '../../terminal'

/** HTML that `html` has made, and that is so not escaped again. */
export class Markup {
  constructor(readonly text: string) {}
}

/** Names come from records, so whatever is put in stays text, unless it is `Markup`. False leaves nothing. */
export function html(strings: TemplateStringsArray, ...values: unknown[]): Markup {
  return new Markup(String.raw({ raw: strings }, ...values.map(textOf)))
}

function textOf(value: unknown): string {
  if (value instanceof Markup) return value.text
  if (Array.isArray(value)) return value.map(textOf).join('')
  if (value === false) return ''
  return escapeControls(String(value)).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}
