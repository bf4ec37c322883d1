"""Sends a file with smtplib, after STARTTLS and a login: send-mail.py PORT CA_FILE strict|usual MECHANISM FILE RECIPIENT..."""
import smtplib
import ssl
import sys

port, ca_file, checks, mechanism, path, *recipients = sys.argv[1:]
context = ssl.create_default_context(cafile=ca_file)
# Python 3.13 and later have this flag by default. The certificates that the tests give smtp-server do not pass it.
context.verify_flags &= ~ssl.VERIFY_X509_STRICT
if checks == "strict":
    context.verify_flags |= ssl.VERIFY_X509_STRICT

with smtplib.SMTP("localhost", int(port), local_hostname="client.example") as smtp, open(path, "rb") as file:
    smtp.starttls(context=context)
    smtp.ehlo()
    smtp.user, smtp.password = "ada", "correct horse"
    answers = {
        "PLAIN": smtp.auth_plain,
        "LOGIN": smtp.auth_login,
        "XOAUTH2": lambda challenge=None: "user=ada\1auth=Bearer good-token\1\1",
    }
    smtp.auth(mechanism, answers[mechanism])
    smtp.sendmail("shop@example.com", recipients, file.read(), mail_options=["BODY=8BITMIME"])
