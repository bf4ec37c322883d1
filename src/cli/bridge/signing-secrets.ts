// Reads the secrets that sign users' tokens.
import { Failure } from '../failure.ts'
import { nameOf } from '../files.ts'
import { readText } from '../text-file.ts'

export const SECRET = 'ANYWIRE_BRIDGE_SECRET'

/** Every secret in the files, or else in the environment. It gives `undefined` if neither was named. */
export async function readSecrets(paths: string[] | undefined, signal: AbortSignal): Promise<string[] | undefined> {
  if (!paths) {
    const variable = process.env[SECRET]
    return variable === undefined ? undefined : secretsIn(variable, SECRET, 'INVALID_ARGUMENT')
  }
  const secrets: string[] = []
  for (const path of paths) {
    const file = { option: 'secret-file', path }
    secrets.push(...secretsIn(await readText(file, 'utf-8', signal), nameOf(file), 'FILE'))
  }
  return secrets
}

/**
 * A comment or a PEM header must never become a secret, because anyone could guess it. So comments are skipped, and any
 * other line with a space in it is refused.
 */
function secretsIn(text: string, source: string, code: 'FILE' | 'INVALID_ARGUMENT'): string[] {
  const refuse = (problem: string): Failure =>
    new Failure(code, `Cannot use ${source}: ${problem}. Make a secret with "openssl rand -base64 32".`)
  const secrets = text.split(/\r\n?|\n/).flatMap((line, index) => {
    const secret = line.trim()
    if (secret === '' || secret.startsWith('#')) return []
    if (/\s/.test(secret)) throw refuse(`line ${index + 1} has a space in it, and each line must be one secret`)
    if (/^(["']).*\1$/.test(secret)) throw refuse(`line ${index + 1} is in quotes, which would be part of the secret`)
    if (secret.startsWith(`${SECRET}=`)) throw refuse(`line ${index + 1} sets a variable, and must be only the secret`)
    if (Buffer.byteLength(secret) < 32)
      throw refuse(`line ${index + 1} has fewer than the 32 bytes that a secret needs`)
    return [secret]
  })
  // An empty file or variable is a secret that failed to load.
  if (secrets.length === 0) throw refuse('it holds no secret')
  return secrets
}
