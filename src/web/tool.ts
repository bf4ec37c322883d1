import type { Transport } from '../index.ts'
import type { ToolId } from './settings.ts'
import type { Outcome } from './views.ts'

/** What one tab is made of. */
export interface Tool {
  id: ToolId
  label: string
  /** The words on the button, and those shown while it works. */
  action: string
  busy: string
  /** What is shown before the first run. */
  empty: { title: string; text: string }
  fields: Node[]
  /** A program that does what `run` does. It takes passwords from the environment. */
  code(form: FormData): string
  run(form: FormData, run: Run): Promise<Outcome>
}

export interface Run {
  transport: Transport
  signal: AbortSignal
  /** Adds a card to the results. It stays if the run then fails. */
  show(card: HTMLElement): void
}
