export const STYLE = `
:root { color-scheme: light dark; --paper: #fff; --ink: #1b2129; --faint: #59636f; --line: #c9d0d8; --topic: #eef1f5; --service: #2757b8; --fault: #b3261e; --fault-fill: #fdeeed; --slow: #8a5a00 }
@media (prefers-color-scheme: dark) { :root { --paper: #14181d; --ink: #e7ebef; --faint: #a2acb8; --line: #3b444f; --topic: #232a32; --service: #86adfb; --fault: #ff938a; --fault-fill: #371d1b; --slow: #f2c05c } }
body { margin: 0; padding: 16px min(24px, 3vw); background: var(--paper); color: var(--ink); font: 15px/1.45 system-ui, sans-serif; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 20px } h2 { margin: 20px 0 6px; font-size: 16px } h3 { margin: 12px 0 2px; font-size: 13px; color: var(--faint) } p, ul { margin: 6px 0 }
.faint { color: var(--faint); font-weight: 400 } strong, p.fault { color: var(--fault) } p.slow { color: var(--slow) } code { font: 12px ui-monospace, monospace; user-select: all; -webkit-user-select: all }
ul { padding-left: 20px } li a { color: inherit; text-decoration-color: var(--line) } li.fault::marker { content: '✕ '; color: var(--fault) } li.slow::marker { content: '▲ '; color: var(--slow) }
input, button { box-sizing: border-box; padding: 4px 10px; border: 1px solid var(--line); border-radius: 6px; background: var(--paper); color: inherit; font: inherit; text-align: left }
input { margin: 6px 0; width: min(24em, 100%); font-size: 16px } button { margin: 2px 4px 2px 0; font-size: 14px; cursor: pointer } button:hover { border-color: var(--service) }
main { display: flex; flex-direction: row-reverse; gap: 12px; height: max(420px, 68vh); margin-top: 6px }
aside, #frame { border: 1px solid var(--line); border-radius: 8px } aside { flex: 0 0 310px; padding: 4px 14px; overflow: auto; font-size: 14px } aside h2 { margin-top: 8px } article + article { border-top: 1px solid var(--line) }
#frame { position: relative; flex: 1; min-width: 0; overflow: hidden } nav { position: absolute; top: 6px; right: 4px }
main.flat { flex-direction: column-reverse; height: auto } .flat aside { flex: none } .flat #frame { flex: 0 0 calc(var(--height) + 100px) }
@media (max-width: 800px) { main { flex-direction: column-reverse; height: auto } aside { flex: none } #frame { flex: 0 0 55vh } nav button { padding: 8px 14px } }
svg { position: absolute; inset: 0; width: 100%; height: 100%; cursor: grab; touch-action: none; user-select: none; -webkit-user-select: none } nav { z-index: 1 }
.arrow { color: var(--faint); stroke-width: 1.3 } .arrow path { fill: none; stroke: currentColor } .arrow polygon { fill: currentColor }
.arrow.reads { stroke-dasharray: 2 3 } .arrow.fault { color: var(--fault); stroke-dasharray: 7 4; stroke-width: 2 }
.box { cursor: pointer; outline: none } rect { fill: var(--paper); stroke: var(--line); stroke-width: 1.5 } .topic rect { fill: var(--topic) } .service rect { stroke: var(--service) } .unknown rect, .group rect { stroke: var(--faint); stroke-dasharray: 2 3 }
.box.slow rect { stroke: var(--slow); stroke-width: 3 } .box.fault rect { stroke: var(--fault); fill: var(--fault-fill); stroke-width: 3 } .box:focus-visible rect, .chosen rect { filter: drop-shadow(0 0 6px var(--service)) }
text { fill: var(--faint); font: 13px ui-monospace, monospace; white-space: pre } text.name { fill: var(--ink); font-weight: 600 } text.fault { fill: var(--fault) } text.slow { fill: var(--slow) }
.box.out:not(:focus-visible) { opacity: 0.25 } .arrow.out { opacity: 0.1 } tr.out { display: none }
.scroll { overflow: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums } th, td { padding: 4px 18px 4px 0; border-bottom: 1px solid var(--line); text-align: left; white-space: nowrap }
`
