import { isObject, itemsOf } from '../../core/mime/checks.ts'
import type { DkimOptions } from '../../core/mime/message.ts'
import type { KeyInput } from '../../core/x509/keys/private-key.ts'
import { mailError, unsupported } from './errors.ts'
import type { DKIMOptions, PrivateKey } from './options.ts'

/** Returns one entry for each key. The options outside `keys` apply to all of them. */
export function toDkim({ keys, ...shared }: DKIMOptions): DkimOptions[] {
  return (keys ? [keys].flat() : [{}]).map((own) => {
    const { domainName, keySelector, privateKey, headerFieldNames, skipFields, hashAlgo } = { ...shared, ...own }
    if (hashAlgo && hashAlgo.toLowerCase() !== 'sha256') {
      throw unsupported('dkim.hashAlgo', 'RFC 8301 allows only sha256, which is the default.')
    }
    if (!domainName || !keySelector || !privateKey) {
      throw mailError('ECONFIG', 'dkim needs domainName, keySelector and privateKey. Is an environment variable unset?')
    }
    return {
      domain: domainName,
      selector: keySelector,
      ...toKey(privateKey),
      headers: headerNames(headerFieldNames),
      skipHeaders: headerNames(skipFields),
    }
  })
}

/** A key in any of the forms that Node's `sign` takes. It is checked when it is loaded. */
export function toKey(given: PrivateKey): { key: KeyInput; passphrase?: string | undefined } {
  if (isObject(given) && 'export' in given && typeof given.export === 'function') {
    return { key: given.export({ type: 'pkcs8', format: 'pem' }) }
  }
  return (isObject(given) && 'key' in given ? { key: given.key, passphrase: given.passphrase } : { key: given }) as {
    key: KeyInput
  }
}

function headerNames(list: string | undefined): string[] | undefined {
  const names = itemsOf(list).flatMap((item) => String(item).match(/[^:\s]+/g) ?? [])
  return names.length > 0 ? names : undefined
}
