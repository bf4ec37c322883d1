/** What stands for a secret in traces and messages. */
export const HIDDEN = '[hidden]'

/** Twelve characters of a secret in a row are taken for a quotation of it, wherever they stand. */
const TELLING_LENGTH = 12
const ORDINARY_WORD =
  /^(user(name)?|password|login|auth(entication)?|credentials|account|error|failed|invalid|incorrect|accepted|not|and|or)$/i

/** Hides secrets in a reply line. Servers quote commands that they do not know, whole or cut short. */
export function censor(line: string, secrets: readonly string[]): string {
  // A challenge is base64 that we must read, and a short password may well occur in it.
  if (secrets.length === 0 || /^334 [A-Za-z\d+/]*=*$/.test(line)) return line
  const start = /^\d{3}[ -]?(\d\.\d+\.\d+ )?/.exec(line)?.[0] ?? ''
  const text = secrets.reduce(hide, line.slice(start.length))
  const isPart = (run: string): boolean =>
    run.length >= TELLING_LENGTH && secrets.some((secret) => secret.includes(run.slice(0, TELLING_LENGTH)))
  return start + text.replace(/[\w+/-]+/g, (run) => (isPart(run) ? HIDDEN : run))
}

/**
 * A secret is left alone where it is only part of a word, or is a word that such replies use anyway. Hiding it there
 * would give it away: "Pass[hidden]" tells that the password is "word".
 */
function hide(text: string, secret: string): string {
  if (ORDINARY_WORD.test(secret)) return text
  return text.replaceAll(secret, (found, index: number) => {
    const joints = [text.charAt(index - 1) + found.charAt(0), found.slice(-1) + text.charAt(index + found.length)]
    const insideWord = found.length < TELLING_LENGTH && joints.some((pair) => /^[a-z\d]{2}$/i.test(pair))
    return insideWord ? found : HIDDEN
  })
}
