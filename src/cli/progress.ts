const BAR_WIDTH = 24
const REDRAW_INTERVAL = 100

/** A line on standard error that is redrawn in place, if that is a terminal. It uses no escape sequence. */
export class Progress {
  readonly #total: number | undefined
  readonly #describe: (done: number) => string
  readonly #visible: boolean
  #done = 0
  #drawnAt = Number.NEGATIVE_INFINITY
  #drawnLength = 0

  constructor(total: number | undefined, describe: (done: number) => string, wanted = true) {
    this.#total = total
    this.#describe = describe
    this.#visible = wanted && process.stderr.isTTY
    this.advance(0)
  }

  advance(amount: number): void {
    this.#done += amount
    const now = performance.now()
    const due = this.#drawnLength === 0 || this.#done === this.#total || now - this.#drawnAt >= REDRAW_INTERVAL
    if (!this.#visible || !due) return
    // A line that wraps could not be drawn over.
    const line = (this.#bar() + this.#describe(this.#done)).slice(0, (process.stderr.columns || 80) - 1)
    process.stderr.write(`\r${line.padEnd(this.#drawnLength)}`)
    this.#drawnAt = now
    this.#drawnLength = line.length
  }

  /** Takes the line away, until the next `advance`. */
  clear(): void {
    if (this.#drawnLength > 0) process.stderr.write(`\r${' '.repeat(this.#drawnLength)}\r`)
    this.#drawnLength = 0
  }

  #bar(): string {
    if (!this.#total) return ''
    const share = Math.min(this.#done / this.#total, 1)
    const percent = String(Math.floor(share * 100)).padStart(3)
    return `[${'#'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')}] ${percent}%  `
  }
}

/** "950 B", "1.2 MB". */
export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4)
  return power === 0 ? `${Math.round(bytes)} B` : `${(bytes / 1000 ** power).toFixed(1)} ${' kMGT'[power]}B`
}
