//! From a new connection to a known client: encryption, the startup message and the password.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use pgwire::api::auth::Password;
use pgwire::api::auth::sasl::scram::{ScramServerAuth, gen_salted_password};
use pgwire::messages::cancel::CancelRequest;
use pgwire::messages::startup::{
    Authentication, GssEncRequest, NegotiateProtocolVersion, PasswordMessageFamily, SecretKey,
    SslRequest, Startup,
};
use pgwire::messages::{DecodeContext, Message, PgWireFrontendMessage, ProtocolVersion};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::channel::{Channel, Received, decoded};
use crate::failure::{Result, fatal};
use crate::options::{ServerOptions, Tls};
use crate::registry::Registry;

/// As PostgreSQL has by default.
const SCRAM_ITERATIONS: usize = 4096;
const SCRAM: &str = "SCRAM-SHA-256";
/// Binds the proof to the server's certificate.
const SCRAM_PLUS: &str = "SCRAM-SHA-256-PLUS";

/// What clients are checked against.
pub(crate) struct Authenticator {
    salt: [u8; 16],
    salted_password: Vec<u8>,
    encryption: Option<Encryption>,
    requires_tls: bool,
}

struct Encryption {
    config: Arc<ServerConfig>,
    scram: ScramServerAuth,
}

pub(crate) fn random_password() -> io::Result<String> {
    random_bytes::<18>().map(|bytes| BASE64_URL_SAFE_NO_PAD.encode(bytes))
}

fn random_bytes<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(bytes)
}

fn invalid(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, message)
}

impl Encryption {
    fn load(tls: &Tls) -> io::Result<Self> {
        let bad_certificate = |cause: &dyn std::error::Error| {
            invalid(format!(
                "cannot read a certificate from {}: {cause}",
                tls.certificate.display()
            ))
        };
        let pem = std::fs::read(&tls.certificate).map_err(|error| bad_certificate(&error))?;
        let chain: std::result::Result<_, _> = CertificateDer::pem_slice_iter(&pem).collect();
        let chain = chain.map_err(|error| bad_certificate(&error))?;
        let key = PrivateKeyDer::from_pem_file(&tls.key).map_err(|error| {
            invalid(format!("cannot read a private key from {}: {error}", tls.key.display()))
        })?;
        #[expect(
            deprecated,
            reason = "it lacks post-quantum key exchange, but the other provider takes minutes to build"
        )]
        let provider = rustls::crypto::ring::default_provider();
        let mut config = ServerConfig::builder_with_provider(Arc::new(provider))
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| {
                invalid(format!("cannot use the certificate with the key: {error}"))
            })?;
        config.alpn_protocols = vec![b"postgresql".into()];

        // Channel binding is defined only for some kinds of signature, and is not offered for the others.
        let mut scram = ScramServerAuth::new();
        drop(scram.configure_certificate(&pem));
        Ok(Self { config: Arc::new(config), scram })
    }
}

impl Authenticator {
    pub(crate) fn new(options: &ServerOptions, password: &str) -> io::Result<Self> {
        let requires_tls =
            !options.address.ip().to_canonical().is_loopback() && !options.allows_plaintext;
        if requires_tls && options.tls.is_none() {
            let address = options.address.ip();
            return Err(invalid(format!(
                "{address} is not a loopback address, so it needs a TLS certificate and key, or leave to use plaintext"
            )));
        }
        if password.is_empty() {
            return Err(invalid("the password is empty".into()));
        }
        let salt = random_bytes()?;
        Ok(Self {
            salt,
            salted_password: gen_salted_password(password, &salt, SCRAM_ITERATIONS),
            encryption: options.tls.as_ref().map(Encryption::load).transpose()?,
            requires_tls,
        })
    }

    /// Gives the client's startup parameters, or `None` if it came only to cancel a statement.
    pub(crate) fn log_in(
        &self,
        channel: &mut Channel,
        registry: &Registry,
    ) -> Result<Option<BTreeMap<String, String>>> {
        let context = DecodeContext::new(ProtocolVersion::PROTOCOL3_0);
        let mut startup = loop {
            let mut frame = channel.receive_opening()?;
            if frame.len() < 8 {
                fatal!(PROTOCOL_VIOLATION, "the first message is too short");
            } else if SslRequest::is_ssl_request_packet(&frame)
                || GssEncRequest::is_gss_enc_request_packet(&frame)
            {
                let can_start =
                    SslRequest::is_ssl_request_packet(&frame) && !channel.is_encrypted();
                let encryption = self.encryption.as_ref().filter(|_| can_start);
                channel.answer(if encryption.is_some() { b'S' } else { b'N' })?;
                encryption
                    .iter()
                    .try_for_each(|encryption| channel.start_tls(Arc::clone(&encryption.config)))?;
            } else if CancelRequest::is_cancel_request_packet(&frame) {
                let request = decoded(|| Ok(CancelRequest::decode(&mut frame, &context)?))?;
                if let SecretKey::I32(secret) = request.secret_key {
                    registry.cancel(request.pid, secret);
                }
                return Ok(None);
            } else if frame[4..6] != [0, 3] {
                fatal!(FEATURE_NOT_SUPPORTED, "the server speaks only version 3 of the protocol");
            } else {
                break decoded(|| Ok(Startup::decode(&mut frame, &context)?))?;
            }
        };
        if self.requires_tls && !channel.is_encrypted() {
            fatal!(
                INVALID_AUTHORIZATION,
                "the server needs TLS; connect with sslmode=require or stricter"
            );
        }
        let extensions = startup.parameters.extract_if(.., |name, _| name.starts_with("_pq_."));
        let extensions = Vec::from_iter(extensions.map(|(name, _)| name));
        if startup.protocol_number_minor > 0 || !extensions.is_empty() {
            channel.send(&NegotiateProtocolVersion::new(
                ProtocolVersion::PROTOCOL3_0.into(),
                extensions,
            ))?;
        }
        let Some(user) = startup.parameters.get("user") else {
            fatal!(INVALID_AUTHORIZATION, "the startup message has no user name");
        };
        self.check_password(channel, user)?;
        Ok(Some(startup.parameters))
    }

    fn check_password(&self, channel: &mut Channel, user: &str) -> Result<()> {
        let encryption = self.encryption.as_ref().filter(|_| channel.is_encrypted());
        let scram = encryption.map(|encryption| encryption.scram.clone()).unwrap_or_default();
        let mechanisms =
            scram.supports_channel_binding().then_some(SCRAM_PLUS).into_iter().chain([SCRAM]);
        let mechanisms = Vec::from_iter(mechanisms.map(String::from));

        let first = ask(channel, &Authentication::SASL(mechanisms.clone()))?;
        let first = decoded(|| Ok(Some(first.into_sasl_initial_response()?)))?;
        if !mechanisms.contains(&first.auth_method) {
            fatal!(PROTOCOL_VIOLATION, "the client chose a SASL mechanism that was not offered");
        }
        let password = Password::new(Some(self.salt.into()), self.salted_password.clone());
        let (challenge, exchange) =
            scram.on_client_first_message(&first.data.unwrap_or_default(), password)?;

        let proof =
            ask(channel, &Authentication::SASLContinue(challenge.into()))?.into_sasl_response()?;
        let Ok(signature) = exchange.on_client_final_message(&proof.data) else {
            fatal!(INVALID_PASSWORD, "password authentication failed for user \"{user}\"");
        };
        channel.send(&Authentication::SASLFinal(signature.into()))?;
        channel.send(&Authentication::Ok)
    }
}

fn ask(channel: &mut Channel, request: &Authentication) -> Result<PasswordMessageFamily> {
    channel.send(request)?;
    channel.flush()?;
    match channel.receive(None)? {
        Received::Message(PgWireFrontendMessage::PasswordMessageFamily(answer)) => Ok(answer),
        _ => fatal!(PROTOCOL_VIOLATION, "the client must give its password first"),
    }
}
