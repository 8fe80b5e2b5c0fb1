import stringWidth from 'string-width'
import { expect, test } from 'vitest'
import { drawBars } from '../../src/cli/progress/bars.js'
import { Row } from '../../src/cli/progress/board.js'
import { Meter } from '../../src/cli/progress/rate.js'

const half = { name: 'scan.pdf', bytes: 50e6, size: 100e6, speed: 800e3, note: null }

test('a bar shows the share, size, speed and time left', () => {
  expect(drawBars([half], 8, 70, false)).toEqual([
    'scan.pdf  ━━━━━━━━━━──────────   50%   100 MB   800 kB/s  1m03s left',
  ])
})

test('bars line up and never wrap, at any width and in any script', () => {
  const bars = [half, { ...half, name: `${'請求書🧾'.repeat(20)}.pdf` }]
  for (let columns = 10; columns < 200; columns++) {
    const widths = drawBars(bars, 164, columns, true).map((line) => stringWidth(line))
    expect(widths[0]).toBeLessThan(columns)
    if (columns >= 40) expect(widths[1]).toBe(widths[0])
    else expect(widths[1]).toBeLessThan(columns)
  }
})

test('neither what an earlier run sent nor a chunk sent twice counts as speed', () => {
  const total = new Meter()
  const row = new Row({ name: 'a\u001b[2J', size: 9000 }, total)
  total.read(0)
  for (const bytes of [5000, 6000, 5000, 6000, 7000]) row.move(bytes, 9000)
  expect(total.read(1000)).toBe(2000)
  expect(row.bar()).toMatchObject({ name: 'a\\u001b[2J', bytes: 7000 })
})
