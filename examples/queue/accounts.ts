// The customers: their mail servers, and the keys with which they call the service.
import { type PoolConfig, verify } from 'anywire/smtp'
import type { Env } from './env.ts'

export interface Account {
  from: string
  host: string
  port?: number
  username?: string
  /** A real service would encrypt this and `dkim` before storing them. */
  password?: string
  ca?: string
  dkim?: { domain: string; selector: string; key: string }
  perSecond?: number
  keyHash: string
}

export function findAccount(env: Env, name: string): Promise<Account | null> {
  return env.ACCOUNTS.get<Account>(name, 'json')
}

/** It takes the customer's fields one by one, so that nobody can slip in another option, such as one that turns TLS off. */
export function configOf({ host, port, username, password, ca, dkim, perSecond }: Account): PoolConfig {
  const rateLimit = perSecond ? { messages: perSecond } : undefined
  // A batch ends only when its slowest account has, so no server may take long over any step.
  return { host, port, username, password, tls: { ca }, dkim, rateLimit, connectTimeout: 10_000, timeout: 60_000 }
}

/** Tests the settings, and stores them if they work. A new account's result has its API key, which is shown only once. */
export async function saveAccount(env: Env, name: string, settings: Account): Promise<{ key?: string }> {
  await verify(configOf(settings), { from: settings.from })
  const existing = await findAccount(env, name)
  const key = crypto.randomUUID()
  await env.ACCOUNTS.put(name, JSON.stringify({ ...settings, keyHash: existing?.keyHash ?? (await hashOf(key)) }))
  return existing ? {} : { key }
}

export async function hashOf(key: string): Promise<string> {
  const digest = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(key))
  return btoa(String.fromCharCode(...new Uint8Array(digest)))
}
