// A network that cuts connections, or forgets them as a NAT does.
import { connect, createServer } from 'node:net'
import { listenOnLoopback } from '../peers/loopback.ts'

/** Relays connections to a port on loopback. */
export async function startUnreliablePath(port) {
  /** The one that carried data last is last. */
  const links = new Set()
  const forgotten = new Set()
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', noDelay: true })
    const link = { near, far }
    far.on('error', () => links.has(link) && near.resetAndDestroy())
    near.on('data', () => links.delete(link) && links.add(link))
    near.on('close', () => {
      links.delete(link)
      forgotten.delete(near)
      far.destroy()
    })
    near.pipe(far).pipe(near)
    links.add(link)
  })
  const counts = { cuts: 0, drops: 0 }

  /** Takes the busiest connection out of service, and returns the client's end of it. */
  function sever() {
    const link = [...links].at(-1)
    if (!links.delete(link)) return undefined
    link.near.unpipe()
    link.far.unpipe().destroy()
    return link.near
  }

  return {
    ...(await listenOnLoopback(server)),
    counts,
    cut() {
      if (sever()?.resetAndDestroy()) counts.cuts++
    },
    /** The client hears nothing more, and whatever it sends is lost. */
    drop() {
      const near = sever()
      if (!near) return
      forgotten.add(near.resume())
      counts.drops++
    },
    /** Tells the client about the connections that were dropped, as TCP's keep-alive would in the end. */
    heal() {
      for (const near of forgotten) near.resetAndDestroy()
    },
  }
}
