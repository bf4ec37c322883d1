// The steps between the gate's verdict and a running relay, which are the same on every runtime.
import { AnywireError } from '../../../core/errors.ts'
import { say } from '../../../core/wording.ts'
import type { Refusal, Verdict } from './gate.ts'
import type { CheckedGrant } from './grant.ts'
import type { Activity } from './monitor.ts'
import type { RelaySettings } from './relay-settings.ts'

/** Who is at the other end of a WebSocket. */
export interface Client {
  readonly grant: CheckedGrant | undefined
  readonly activity: Activity
}

/**
 * Applies the user's limit to a verdict, and reports a refusal. If there is none, start the relay before anything is
 * awaited, or many requests at once would all pass the limit.
 */
export function admit(
  settings: RelaySettings,
  { grant, refusal = checkRoom(settings, grant) }: Verdict,
  address: string | undefined,
): { client: Client; refusal: Refusal | undefined } {
  const activity = settings.monitor.webSocket(grant?.user, address)
  if (refusal) {
    activity.refused(refusal)
    settings.report(toError(refusal))
  }
  return { client: { grant, activity }, refusal }
}

function checkRoom({ users, maxUserConnections }: RelaySettings, grant: CheckedGrant | undefined): Refusal | undefined {
  if (!grant || users.connectionsOf(grant.user).length < maxUserConnections) return undefined
  return { status: 429, reason: 'limit', message: `This user is at maxUserConnections (${maxUserConnections}).` }
}

function toError({ status, cause, message, mentions = [] }: Refusal): AnywireError {
  const wording = say`Refused a client. ${{ message, mentions }}`
  return new AnywireError(status === 429 ? 'LIMIT' : 'BRIDGE_REFUSED', wording, { cause })
}
