import cliTruncate from 'cli-truncate'
import stringWidth from 'string-width'
import { sizeText, timeText } from '../format.js'

export interface Bar {
  name: string
  bytes: number
  size: number
  /** The speed, in bytes a second. */
  speed: number | null
  /** Text to show in place of the speed and the time left. */
  note: string | null
}

const NARROWEST_BAR = 8
const WIDEST_BAR = 40
const NARROWEST_NAME = 12

/** Draws each bar as one line that never wraps. A narrow terminal loses the size first, then the bar. */
export function drawBars(bars: Bar[], nameWidth: number, columns: number, hasColour: boolean): string[] {
  const width = columns - 1
  return bars.map((bar) => {
    const share = bar.size === 0 ? 0 : Math.min(bar.bytes / bar.size, 1)
    const size = (bar.size === 0 ? '' : sizeText(bar.size)).padStart(7)
    const figures = [
      `${Math.floor(share * 100)}%`.padStart(4),
      ...(width >= 65 ? [size] : []),
      (bar.note ?? paceOf(bar)).padEnd(22),
    ].join('  ')
    const room = width - figures.length - 2
    const forName = Math.min(nameWidth, Math.max(Math.floor(room * 0.6), NARROWEST_NAME))
    const forBar = Math.min(room - forName - 2, WIDEST_BAR)
    const name = shortened(bar.name, forName, 'middle')
    const track = forBar < NARROWEST_BAR ? [] : [trackOf(share, forBar, hasColour)]
    const line = [name + ' '.repeat(Math.max(forName - stringWidth(name), 0)), ...track, figures].join('  ')
    return shortened(line.trimEnd(), width, 'end')
  })
}

/** cli-truncate can come out too wide when it cuts through a wide character. */
function shortened(text: string, width: number, position: 'middle' | 'end'): string {
  for (let asked = width; ; asked--) {
    const short = cliTruncate(text, asked, { position })
    if (asked <= 0 || stringWidth(short) <= width) return short
  }
}

function paceOf({ bytes, size, speed }: Bar): string {
  if (speed === null) return ''
  if (speed < 1) return 'stalled'
  return `${`${sizeText(speed)}/s`.padStart(9)}  ${timeText(Math.max(size - bytes, 0) / speed)} left`
}

function trackOf(share: number, width: number, hasColour: boolean): string {
  const done = '━'.repeat(Math.floor(share * width))
  const rest = '─'.repeat(width - done.length)
  return hasColour ? `\x1b[36m${done}\x1b[39m\x1b[2m${rest}\x1b[22m` : done + rest
}
