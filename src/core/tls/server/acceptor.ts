import { copyOptions } from '../../copy-options.ts'
import type { WaitOptions } from '../../io/deadline.ts'
import type { Socket } from '../../io/socket.ts'
import { open, takeOver } from '../open.ts'
import { checkTlsOptionNames, SERVER_OPTION_NAMES } from '../option-names.ts'
import type { TlsServerOptions } from '../options.ts'
import type { TlsSocket } from '../socket.ts'
import type { TlsSupport } from '../support.ts'
import { runServer } from './handshake.ts'
import { type ServerSettings, serverSettings } from './settings.ts'

/** Checked TLS server options, ready to accept any number of connections. */
export class TlsAcceptor {
  readonly #settings: ServerSettings

  static async create(options: TlsServerOptions, runtime: TlsSupport): Promise<TlsAcceptor> {
    checkTlsOptionNames(options, SERVER_OPTION_NAMES, 'TLS server options')
    return new TlsAcceptor(await serverSettings(copyOptions({ ...options }), runtime.algorithms))
  }

  private constructor(settings: ServerSettings) {
    this.#settings = settings
  }

  /** Runs the handshake over `socket`, and closes it if that fails. */
  accept(socket: Socket, options: WaitOptions = {}): Promise<TlsSocket> {
    return takeOver(socket, options, () =>
      open(socket, 'server', this.#settings, (peer) => runServer(peer, this.#settings)),
    )
  }
}
