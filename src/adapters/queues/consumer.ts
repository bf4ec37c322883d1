import { ignore, invalid } from '../../core/errors.ts'
import { race } from '../../core/io/deadline.ts'
import type { Runtime } from '../../core/runtime/runtime.ts'
import { amend } from '../../core/smtp/failure.ts'
import { bare, say } from '../../core/wording.ts'
import { queuedTurns } from '../turns.ts'
import { AccountBatch, type Batch, throwFirst } from './account-batch.ts'
import { AccountMemory } from './account-memory.ts'
import { isQueuedMail, unreadable, version2Fields } from './format.ts'
import { checkConsumerOptions, type MailMessage, type QueueConsumerOptions, type QueueMessage } from './options.ts'
import { Settlement } from './settlement.ts'
import { checkStore, type MailStore } from './store.ts'
import { BUDGET, type Budget, startBudget } from './time-budget.ts'

/** A Worker's `queue` handler. */
export type QueueConsumer<Env> = (batch: { readonly messages: readonly QueueMessage[] }, env: Env) => Promise<void>

/**
 * A Worker can be establishing six connections at once. A seventh would wait with its timeout running, so accounts wait
 * here instead. One is left for the store and the token endpoints.
 */
const MOST_CONNECTING = 5
/** How many accounts may send stored mail at once. Each holds a few MB of the Worker's 128. */
const MOST_STREAMING = 12

export function createQueueConsumer<Env>(
  runtime: Runtime,
  options: QueueConsumerOptions<Env>,
  times = BUDGET,
): QueueConsumer<Env> {
  const settings = checkConsumerOptions(options)
  const memories = new Map<string | undefined, AccountMemory>()

  async function sendFor(account: string | undefined, messages: MailMessage[], batch: Batch<Env>): Promise<void> {
    const memory = memories.get(account) ?? new AccountMemory()
    memories.set(account, memory)
    memory.batches++
    try {
      await new AccountBatch(batch, account, memory, messages).run()
    } finally {
      memory.batches--
    }
  }

  async function consume(messages: readonly QueueMessage[], env: Env, budget: Budget): Promise<void> {
    let opened: Promise<MailStore> | undefined
    const store = (): Promise<MailStore> => (opened ??= openStore(settings.store, env, budget))
    const turns = { turnToConnect: queuedTurns(MOST_CONNECTING), turnToStream: queuedTurns(MOST_STREAMING) }
    const batch = { runtime, settings, env, budget, store, ...turns }
    const { accounts, others } = sortByAccount(messages)
    // An empty batch still checks the config.
    if (messages.length === 0) accounts.set(undefined, [])
    const outcomes = await Promise.allSettled([
      ...[...accounts].map(([account, own]) => sendFor(account, own, batch)),
      ...others.map((message) => new Settlement(settings, env, message).failed(unreadable(message.body))),
    ])
    for (const [account, memory] of memories) if (memory.isSpent) memories.delete(account)
    throwFirst(outcomes)
  }

  return async ({ messages }, env) => {
    const budget = startBudget(times)
    try {
      await race(consume(messages, env, budget), { signal: budget.end }, 'consuming', ignore)
    } finally {
      budget.cancel()
    }
  }
}

/** `others` are the messages that hold no queued mail. */
function sortByAccount(messages: readonly QueueMessage[]): {
  accounts: Map<string | undefined, MailMessage[]>
  others: QueueMessage[]
} {
  const accounts = new Map<string | undefined, MailMessage[]>()
  const others: QueueMessage[] = []
  for (const message of messages) {
    if (holdsMail(message)) {
      const { account } = version2Fields(message.body)
      accounts.set(account, [...(accounts.get(account) ?? []), message])
    } else others.push(message)
  }
  return { accounts, others }
}

function holdsMail(message: QueueMessage): message is MailMessage {
  return isQueuedMail(message.body)
}

async function openStore<Env>(store: QueueConsumerOptions<Env>['store'], env: Env, budget: Budget): Promise<MailStore> {
  try {
    if (!store) throw invalid(say`This mail is in a store. Give the consumer that ${bare('store')} too.`)
    return checkStore(await race(Promise.resolve(store(env)), { signal: budget.lastCall }, 'starting', ignore))
  } catch (error) {
    // The mail is not at fault when `store` fails, so it is retried.
    throw amend(error, { delivery: 'no', transient: true })
  }
}
